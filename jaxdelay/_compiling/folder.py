"""A folder of bounded size, which any number of threads and processes may share without locks."""

import os
import time
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

_ENTRY = "-jaxdelay-cache"
_UNFINISHED = "-jaxdelay-partial"
_ABANDONED_SECONDS = 3600
_CHECKSUM_BYTES = 4


class CacheFolder:
    """Bytes by key. Whatever goes wrong with the disk is only a miss, and other files are safe."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        # JAX reads this attribute of its cache, by this name.
        self._path = path
        self._most_bytes = most_bytes

    def get(self, key: str) -> bytes | None:
        """None if the entry is missing or damaged. The next `put` replaces a damaged one."""
        path = self._path / f"{key}{_ENTRY}"
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, value = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if not value or checksum != _checksum(value):
            return None
        with suppress(OSError):
            os.utime(path)
        return value

    def put(self, key: str, value: bytes) -> None:
        unfinished = self._path / f"{uuid.uuid4().hex}{_UNFINISHED}"
        with suppress(OSError):
            try:
                unfinished.write_bytes(_checksum(value) + value)
                unfinished.replace(self._path / f"{key}{_ENTRY}")
            finally:
                unfinished.unlink(missing_ok=True)
            self._evict()

    def _evict(self) -> None:
        """Keep the most recently used entries that fit, and drop what killed writers left."""
        entries = []
        for path in self._path.iterdir():
            # Another process may remove any file at any moment.
            with suppress(OSError):
                if path.name.endswith(_ENTRY):
                    status = path.stat()
                    entries.append((status.st_mtime_ns, status.st_size, path))
                elif path.name.endswith(_UNFINISHED) and _age(path) > _ABANDONED_SECONDS:
                    path.unlink()
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self._most_bytes:
                path.unlink(missing_ok=True)


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _checksum(value: bytes) -> bytes:
    return zlib.crc32(value).to_bytes(_CHECKSUM_BYTES)
