"""A digest of the package's source, which changes with any edit, released or not."""

import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def digest_of(folder: Path) -> str:
    """Of the Python files under `folder`, wherever it is and whatever its line endings."""
    # Editors and notebooks leave hidden copies, which are not code that runs.
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*.py")]
    digest = hashlib.sha256()
    for name in sorted(name for name in names if "/." not in f"/{name}"):
        text = (folder / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(b"\0".join([name.encode(), text, b""]))
    return digest.hexdigest()[:12]


@functools.cache
def source_digest() -> str:
    """Of the package as it was at the first call."""
    return digest_of(_PACKAGE)


def source_was_edited() -> bool:
    """Whether the files differ from `source_digest`, so that this process may run a mixture."""
    return digest_of(_PACKAGE) != source_digest()
