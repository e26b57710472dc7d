"""The columns that the user names with --column."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from jaxdelay._data.bands import wavelength_of
from jaxdelay._errors import InputError
from jaxdelay._io.reading.names import CONDITIONS, Meaning
from jaxdelay._io.reading.table import Column, Table, clean, listed, quoted

ColumnNames = Mapping[str, str | int]

_ROLES: tuple[str, ...] = (
    "time",
    "value",
    "error",
    "image",
    "band",
    "telescope",
    "lens",
    "id",
    "flag",
    "good",
)
_ROLES += ("zero_point", "system", *CONDITIONS)
_SYNONYMS = {"zp": "zero_point", "zeropoint": "zero_point", "flags": "flag"}
# These may name several columns, as in telescope=site,camera.
_SEVERAL = ("telescope", "flag", "good")
_IMAGE_ROLE = re.compile(
    r"(sx|[a-z]\d?|\d+|(?:[a-d]\d?)+)(?:_(?!err|time|flag)([^_]+))?(?:_(err|error|time|flag))?",
    re.I,
)
_SUFFIXES = {"": "value", "err": "error", "error": "error", "time": "time", "flag": "flag"}


@dataclass(frozen=True)
class Choices:
    """Columns by their meaning, of which only the role, image and band are set.

    A meaning without an image or a band serves all. A role that is turned off has no columns.
    """

    columns: dict[Meaning, list[Column]]

    def given(self, role: str, image: str = "", band: str = "") -> list[Column] | None:
        """The most specific choice for a curve, or None if the user made none."""
        found = {(m.image, m.band.lower()): c for m, c in self.columns.items() if m.role == role}
        keys = ((image, band.lower()), (image, ""), ("", ""))
        return next((found[key] for key in keys if key in found), None)

    def of_role(self, role: str) -> list[tuple[Column, Meaning]]:
        return [(c, m) for m, columns in self.columns.items() for c in columns if m.role == role]

    def taken(self) -> set[int]:
        return {column.number for columns in self.columns.values() for column in columns}


def chosen_columns(table: Table, names: ColumnNames) -> Choices:
    choices: dict[Meaning, list[Column]] = {}
    roles: dict[int, Meaning] = {}
    for text, given in names.items():
        meaning, name = _meaning(str(text)), clean(str(given))
        parts = [name]
        if meaning.role not in ("time", "value") and name.lower() == "none":
            parts = []
        elif meaning.role in _SEVERAL and all(name != column.name for column in table.columns):
            parts = [part.strip() for part in name.split(",")]
        choices[meaning] = [_find(table, part) for part in parts]
        for column in choices[meaning]:
            other = roles.setdefault(column.number, meaning)
            shared = other.role == meaning.role and meaning.role in ("time", "error", "flag")
            if other != meaning and not shared and {other.role, meaning.role} != {"id", "image"}:
                raise table.error(f"--column gives {column} two roles; give it one")
    return Choices(choices)


def column_list(table: Table) -> str:
    return listed([column.name[:40] or str(column.number) for column in table.columns])


def option_name(column: Column) -> str:
    """The column as it can be typed after --column ROLE=."""
    return column.name if re.fullmatch(r"[A-Za-z][\w.]*", column.name) else str(column.number)


def _meaning(text: str) -> Meaning:
    role = text.strip().lower()
    role = _SYNONYMS.get(role, role)
    if role in _ROLES:
        return Meaning(role)
    match = _IMAGE_ROLE.fullmatch(text.strip())
    if match and (not match[2] or len(match[2]) == 1 or wavelength_of(match[2])):
        image, band, suffix = match.groups("")
        return Meaning(_SUFFIXES[suffix.lower()], image=image.upper(), band=band)
    raise InputError(
        f"--column has no role {quoted(text)}; use {', '.join(_ROLES)}, "
        "or an image as in A, A_err and A_time"
    )


def _find(table: Table, name: str) -> Column:
    found = (
        [column for column in table.columns if column.name == name]
        or [column for column in table.columns if column.name.casefold() == name.casefold()]
        or [column for column in table.columns if str(column.number) == name]
    )
    if len(found) != 1:
        raise table.error(
            f"--column names {quoted(name)}, but {len(found) or 'no'} columns match; "
            f"give a number from 1 to {len(table.columns)} or one of {column_list(table)}"
        )
    return found[0]
