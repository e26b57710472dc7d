"""The columns that the user names with --column."""

import re
from collections.abc import Mapping

from jaxdelay._errors import InputError
from jaxdelay._io.reading.table import Column, Table, clean, listed, quoted

ColumnNames = Mapping[str, str | int]
# By (role, image); the image is "" for a role that serves all. None turns a role off.
Choices = dict[tuple[str, str], Column | None]

_ROLES = ("time", "image", "value", "error", "band", "telescope")
_OPTIONAL = ("error", "band", "telescope")
_IMAGE_ROLE = re.compile(r"([a-z]\d?|\d+|(?:[a-d]\d?)+)(?:_(err|error|time))?")


def chosen_columns(table: Table, names: ColumnNames) -> Choices:
    choices: Choices = {}
    for text, name in names.items():
        role, image = _role(str(text))
        off = role in _OPTIONAL and str(name).lower() == "none"
        column = choices[role, image] = None if off else _find(table, clean(str(name)))
        others = [key[0] for key, other in choices.items() if column and other is column]
        if len(others) > 1 and set(others) not in ({"time"}, {"error"}):
            raise table.error(f"--column gives {column} two roles; give it one")
    return choices


def column_list(table: Table) -> str:
    return listed([column.name[:40] or str(column.number) for column in table.columns])


def _role(text: str) -> tuple[str, str]:
    role = text.strip().lower()
    if role in _ROLES:
        return role, ""
    if match := _IMAGE_ROLE.fullmatch(role):
        return {None: "value", "time": "time"}.get(match[2], "error"), match[1].upper()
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
