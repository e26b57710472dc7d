"""Rows sorted onto disk by a key, so that a table of any size and order needs little memory."""

import tempfile
import weakref
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from jaxdelay._errors import InputError

# Four images each, where object ids stand for images.
MAX_KEYS = 200_000


class Spill:
    """A temporary file of pieces. It has no name, so even a killed run leaves nothing behind.

    Attributes:
        rows: how many rows each key has.
        size: how many bytes each key has.
    """

    def __init__(self, source: str) -> None:
        self.rows: Counter[str] = Counter()
        self.size: Counter[str] = Counter()
        self._source = source
        self._places: dict[str, array] = {}
        self._end = 0
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed with the spill)
        except OSError as error:
            raise self._no_room(error) from error
        weakref.finalize(self, self._file.close)

    def add(self, key: str, numbers: np.ndarray, content: bytes) -> None:
        """Keep some rows of one key, with their numbers in the whole table."""
        if key not in self._places and len(self._places) == MAX_KEYS:
            raise InputError(
                f"{self._source} names over {MAX_KEYS:,} lenses or objects, which is the limit; "
                "split the table by lens"
            )
        piece = memoryview(numbers.astype(np.int64).tobytes() + content)
        self._places.setdefault(key, array("q")).extend((self._end, len(numbers), len(content)))
        self.rows[key] += len(numbers)
        self.size[key] += len(content)
        self._end += len(piece)
        try:
            while piece:
                piece = piece[self._file.write(piece) :]
        except OSError as error:
            raise self._no_room(error) from error

    def pieces(self, keys: Iterable[str]) -> Iterator[tuple[np.ndarray, bytes]]:
        """What was added under these keys. Nothing may be added afterwards."""
        for key in keys:
            for start, rows, size in np.reshape(self._places[key], (-1, 3)).tolist():
                self._file.seek(start)
                piece = self._file.read(8 * rows + size)
                yield np.frombuffer(piece, np.int64, rows), piece[8 * rows :]

    def _no_room(self, error: OSError) -> InputError:
        return InputError(
            f"{self._source} cannot be sorted by lens in the temporary folder ({error.strerror}); "
            "set TMPDIR to a folder with room for an uncompressed copy of it"
        )
