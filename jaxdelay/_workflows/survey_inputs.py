"""Finding a survey's files, and reading their lenses one at a time."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxdelay._errors import InputError
from jaxdelay._inference.methods import with_settings
from jaxdelay._io.many.large_text import MAX_TEXT_BYTES
from jaxdelay._io.many.parts import Part, lenses_in
from jaxdelay._io.read import DATA_SUFFIXES, source_files
from jaxdelay._io.reading.options import id_places
from jaxdelay._io.reading.table import listed
from jaxdelay._io.survey_table import is_survey_table
from jaxdelay._workflows.choices import warn
from jaxdelay._workflows.survey_chunks import Member
from jaxdelay._workflows.survey_priors import SurveyPriors

Paths = str | os.PathLike | Iterable[str | os.PathLike]


class Inputs:
    """The lenses of some files. A lens's key changes whenever its file does.

    Attributes:
        count: how many lenses there are, with one for each file that is not open yet.
        listed: the file and key of each lens that `members` has passed, in the table's order.
    """

    def __init__(
        self,
        files: Sequence[str],
        reading: Mapping[str, Any],
        settings: Mapping[str, Any],
        priors: SurveyPriors,
        exclude: Sequence[str] = (),
    ) -> None:
        self.files = {_content_key(file): file for file in files}
        self.count = len(files)
        self.listed: list[tuple[str, str]] = []
        self._reading = reading
        self._settings = settings
        self._priors = priors
        self._exclude = exclude

    def holds(self, key: str) -> bool:
        return key.partition("/")[0] in self.files

    def members(self, finished: Mapping[str, str]) -> Iterator[tuple[str, Member]]:
        """(key, member) for each lens but the `finished`, which are given as names by key."""
        names: list[str] = []
        in_tables: Counter[str] = Counter()
        for number, (key, file) in enumerate(self.files.items(), 1):
            parts = [] if key in finished else lenses_in(file, self._reading)
            names += [part.name for part in parts] or [finished[key]]
            keys = [f"{key}/{part.name}" for part in parts] if len(parts) > 1 else [key]
            self.count += len(keys) - 1
            self.listed += [(file, own) for own in keys]
            if len(parts) > 1:
                in_tables.update(part.name for part in parts if part.name)
            if number == len(self.files):
                self._priors.report_unmatched(names)
                _report_absent(self._reading.get("ids"), names)
                _report_repeated(in_tables)
            for own, part in zip(keys, parts, strict=False):
                if own not in finished:
                    yield own, self._member(part)

    def _member(self, part: Part) -> Member:
        try:
            lens = with_settings(
                part.read().without(self._exclude, missing_ok=True), self._settings
            )
            return Member(part.name, self._priors.applied(part.name, lens))
        except InputError as error:
            # A fresh error holds no traceback, and so none of the table.
            return Member(part.name, InputError(str(error)))


def data_files(paths: Paths, out: Path, side_tables: Sequence[Path]) -> list[str]:
    """The files named, and those in the folders named that may hold light curves."""
    others = {path.resolve() for path in side_tables}
    files: list[str] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on unusable names)
            files.append(os.fspath(path))
            continue
        for file in sorted(Path(path).rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            data = Path(file.name.lower().removesuffix(".gz")).suffix in DATA_SUFFIXES
            earlier = file.name == out.name and is_survey_table(file)
            if data and file.is_file() and not (hidden or earlier):
                files.append(str(file))
    if others:
        files = [file for file in files if Path(os.path.realpath(file)) not in others]
    if not files:
        raise InputError(f"no data files were found; they end in {' '.join(sorted(DATA_SUFFIXES))}")
    return list(dict.fromkeys(files))


def digest(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode(errors="backslashreplace")).hexdigest()


def _content_key(file: str) -> str:
    content = hashlib.sha256(os.fsencode(file))
    for source in source_files(file):
        try:
            if source.is_file():
                content.update(_checksum(source))
        except (OSError, ValueError):
            content.update(b"unreadable")
    return content.hexdigest()[:32]


def _checksum(path: Path) -> bytes:
    # A file over every limit is refused at once, and not after minutes of hashing.
    if (status := path.stat()).st_size > MAX_TEXT_BYTES:
        return f"{status.st_size} {status.st_mtime_ns}".encode()
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def _report_absent(ids: Mapping[str, str] | None, names: Iterable[str]) -> None:
    if absent := sorted({lens for lens, _ in id_places(ids).values() if lens} - set(names)):
        warn(f"no rows were found for {len(absent)} of the lenses with ids: {listed(absent)}")


def _report_repeated(in_tables: Counter[str]) -> None:
    if repeated := [name for name, count in in_tables.items() if count > 1]:
        warn(
            f"{len(repeated)} of the lenses are in several tables, and are fitted apart in each: "
            f"{listed(repeated)}; join the tables to fit all of a lens's rows together"
        )
