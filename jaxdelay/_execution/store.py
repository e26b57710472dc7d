"""Results of chunks, saved as JSON so that a killed run resumes."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxdelay._errors import InputError
from jaxdelay._io.output import write_text

FORMAT = 1
MANIFEST = "run.json"


class ChunkStore:
    """A folder with one file for each finished chunk.

    A result is made of dicts with text keys, lists, text, numbers, None and NumPy arrays.

    Args:
        folder: made if missing, inside a folder that exists.
        fingerprint: whatever the results depend on apart from the chunks' names, of the same
            kinds as a result. A folder saved under another fingerprint is refused.
    """

    def __init__(self, folder: str | Path, fingerprint: Mapping[str, Any]) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
        path = self.folder / MANIFEST
        manifest = _encode({"format": FORMAT, "fingerprint": dict(fingerprint)})
        if path.exists() or any(self.folder.glob("chunk-*.json")):
            self._check(_read(path, hook=None), json.loads(manifest)["fingerprint"])
        else:
            write_text(path, manifest)

    def save(self, name: str, result: Any) -> Any:
        """Save a result and return it as `load` would, so that resuming changes nothing."""
        text = _encode({"name": name, "result": result})
        write_text(self._path(name), text)
        return json.loads(text, object_hook=_array)["result"]

    def load(self, name: str) -> tuple[str, Any] | None:
        """(name, result), or None if the chunk is missing or damaged and must be computed."""
        return _chunk(self._path(name))

    def saved(self) -> Iterator[tuple[str, Any]]:
        """Every saved (name, result), read one at a time."""
        return filter(None, map(_chunk, sorted(self.folder.glob("chunk-*.json"))))

    def remove(self) -> None:
        """Delete the saved files, and the folder unless it holds others."""
        for pattern in ("chunk-*.json", ".partial-*.json", MANIFEST):
            for path in list(self.folder.glob(pattern)):
                path.unlink()
        if not any(self.folder.iterdir()):
            self.folder.rmdir()

    def _path(self, name: str) -> Path:
        digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
        return self.folder / f"chunk-{digest[:32]}.json"

    def _check(self, manifest: dict[str, Any], wanted: dict[str, Any]) -> None:
        remedy = "choose another output, or delete that folder to start again"
        found = manifest.get("fingerprint")
        if manifest.get("format") != FORMAT or not isinstance(found, dict):
            raise InputError(f"{self.folder} is damaged or from another jaxdelay; {remedy}")
        changed = [
            key for key in wanted | found if _encode(found.get(key)) != _encode(wanted.get(key))
        ]
        if changed:
            raise InputError(
                f"{self.folder} holds a run with different {', '.join(changed)}; {remedy}"
            )


def _chunk(path: Path) -> tuple[str, Any] | None:
    content = _read(path, hook=_array)
    return (content["name"], content["result"]) if content.keys() == {"name", "result"} else None


def _read(path: Path, hook: Any) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes(), object_hook=hook)
    except (OSError, ValueError, TypeError):
        return {}
    return content if isinstance(content, dict) else {}


def _encode(content: Any) -> str:
    return json.dumps(content, default=_plain, sort_keys=True)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {"array": value.ravel().tolist(), "dtype": value.dtype.str, "shape": value.shape}
    raise TypeError(f"a {type(value).__name__} cannot be saved; use dicts, lists and arrays")


def _array(table: dict[str, Any]) -> Any:
    if table.keys() != {"array", "dtype", "shape"}:
        return table
    return np.array(table["array"], table["dtype"]).reshape(table["shape"])
