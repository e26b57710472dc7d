"""Writing files safely: whole or not at all, never over an input, and with text kept as text."""

import csv
import math
import os
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxdelay._errors import InputError


def check_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or is an input."""
    path = Path(path)
    try:
        _check_name(path, inputs)
        # Permission bits do not tell of a read-only or full disk, so try what a write will do.
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
            (Path(folder) / path.name).write_bytes(b"\n")
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}; choose another name or folder for the output"
        ) from error


def check_outputs(paths: Iterable[str | Path | None], inputs: Sequence[str | Path]) -> None:
    """The same for several, which must differ. None is no output."""
    given = [path for path in paths if path is not None]
    for path in given:
        check_output(path, inputs)
    if len({Path(path).resolve() for path in given}) < len(given):
        raise InputError("two outputs have the same name; give each its own")


def _check_name(path: Path, inputs: Iterable[str | Path]) -> None:
    if "\0" in str(path):
        raise InputError(f"{path} is not a file's name; choose another for the output")
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name for the output")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it first")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is a device or a pipe; give a file name for the output")
    if any(_is_same_file(path, item) for item in inputs):
        raise InputError(f"{path} is also an input; choose another name for the output")
    # Opening to append changes nothing, and fails on a protected file or another user's.
    path.open("ab").close()


def _is_same_file(path: Path, other: str | Path) -> bool:
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return False


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` if the block succeeds."""
    path = Path(path)
    temporary = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def claimed(path: str | Path) -> Iterator[None]:
    """Refuse an output that a running batch is writing. A claim ends when its process does."""
    target = Path(os.path.realpath(path))
    lock = target.parent / f".{target.name}.lock"
    try:
        descriptor = _locked(lock)
    except BlockingIOError:
        raise InputError(
            f"another batch is writing {path}; wait for it to end, or choose another output"
        ) from None
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):
                lock.unlink()
            os.close(descriptor)


def _locked(lock: Path) -> int | None:
    """None where files cannot be locked, as on some network disks. That must not stop the work."""
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = None
    try:
        descriptor = os.open(lock, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if descriptor is not None:
            os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise
        return None
    if os.fstat(descriptor).st_nlink:
        return descriptor
    # Its last holder has just deleted it.
    os.close(descriptor)
    return _locked(lock)


def write_text(path: str | Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_csv(
    path: str | Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]
) -> None:
    """A table that a spreadsheet opens without running any of its cells."""
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        return ""
    if isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    ):
        return "'" + value
    return value
