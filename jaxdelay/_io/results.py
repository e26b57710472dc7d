"""Results as JSON, with a format version."""

import dataclasses
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdelay._errors import InputError
from jaxdelay._inference.result import Result
from jaxdelay._io.output import check_output, write_text

FORMAT = 1
MAX_BYTES = 500_000_000


def as_list(results: Result | Sequence[Result]) -> list[Result]:
    return [results] if isinstance(results, Result) else list(results)


def to_json(results: Result | Sequence[Result]) -> str:
    content = {"format": FORMAT, "results": _plain(as_list(results))}
    return json.dumps(content, allow_nan=False) + "\n"


def save_results(results: Result | Sequence[Result], path: str | Path) -> None:
    """Write one result or several as JSON, in the form that `jaxdelay estimate --json` prints."""
    records = [record for result in as_list(results) for record in result.datasets]
    check_output(path, [source for record in records for source in record.checksums])
    write_text(path, to_json(results))


def load_results(path: str | Path) -> list[Result]:
    """The results that `save_results` or the command line wrote."""
    # Pydantic is slow to import, and saving does not need it.
    import pydantic

    from jaxdelay._io.config import first_problem

    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise ValueError(f"it is over {MAX_BYTES} bytes")
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a file of results, or is damaged: {error}") from error
    if not (isinstance(content, dict) and {"format", "results"} <= content.keys()):
        raise InputError(f"{path} is not a file of results; write one with --out or save_results")
    if content["format"] != FORMAT:
        raise InputError(f"{path} has format {content['format']!r}; upgrade jaxdelay to open it")
    try:
        return pydantic.TypeAdapter(list[Result]).validate_python(content["results"])
    except pydantic.ValidationError as error:
        raise InputError(f"{path} is damaged: results.{first_problem(error)}") from error


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
