"""Validated TOML files."""

import difflib
import tomllib
from pathlib import Path
from typing import Any, Literal, TypeVar

import pydantic

from jaxdelay._errors import InputError

MAX_BYTES = 1_000_000
# Pydantic would name Python's types, which a file does not have.
_WANTED = {"tuple_type": "give a list, in brackets", "model_type": "give a table of keys"}


class Section(pydantic.BaseModel):
    """A TOML table in which a misspelt key is an error that names the right one."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        known = list(cls.model_fields)
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                close = difflib.get_close_matches(key, known, n=1)
                remedy = f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}"
                raise ValueError(f"unknown key {key!r}; {remedy}")
        return table


class Config(Section):
    """A whole TOML file."""

    format: Literal[1] = 1


ConfigT = TypeVar("ConfigT", bound=Config)


def read_config(path: str | Path, schema: type[ConfigT]) -> ConfigT:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES} bytes, too large for a config")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        table = tomllib.loads(content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as error:
        raise InputError(f"{path}: {first_problem(error)}") from error


def first_problem(error: pydantic.ValidationError) -> str:
    """A validation error as one line."""
    problem = error.errors()[0]
    place = ".".join(str(part) for part in problem["loc"])
    if place == "format" and isinstance(problem["input"], int):
        return f"format {problem['input']!r} is not known to this jaxdelay; upgrade it"
    message = _WANTED.get(problem["type"]) or problem["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message
