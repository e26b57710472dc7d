"""Results as JSON, with a format version.

A file has a line for each result, so that it is written and read one result at a time.
"""

import dataclasses
import functools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from jaxdelay._errors import InputError
from jaxdelay._inference.earlier_results import with_codes
from jaxdelay._inference.result import Result
from jaxdelay._io.output import atomic_path, check_output

FORMAT = 1
# Of what is parsed at once.
MAX_BYTES = 500_000_000
_OPENING, _CLOSING = f'{{"format": {FORMAT}, "results": [\n', "]}\n"


def as_list(results: Result | Sequence[Result]) -> list[Result]:
    return [results] if isinstance(results, Result) else list(results)


def to_json(results: Result | Sequence[Result]) -> str:
    content = {"format": FORMAT, "results": _plain(as_list(results))}
    return json.dumps(content, allow_nan=False) + "\n"


def result_line(result: Result) -> str:
    return json.dumps(_plain(result), allow_nan=False)


def write_result_lines(path: str | Path, lines: Iterable[str]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="ascii", newline="") as file:
        file.write(_OPENING)
        for number, line in enumerate(lines):
            file.write(f"{',' if number else ' '}{line}\n")
        file.write(_CLOSING)


def save_results(results: Result | Sequence[Result], path: str | Path) -> None:
    """Write one result or several as JSON, in the form that `jaxdelay estimate --json` prints."""
    records = [record for result in as_list(results) for record in result.datasets]
    check_output(path, [source for record in records for source in record.checksums])
    write_result_lines(path, map(result_line, as_list(results)))


def load_results(path: str | Path) -> list[Result]:
    """The results that `save_results`, `estimate --out` or `batch --results` wrote."""
    # Pydantic is slow to import, and saving does not need it.
    import pydantic

    from jaxdelay._io.config import first_problem

    adapter, results = pydantic.TypeAdapter(Result), []
    try:
        with Path(path).open("rb") as file:
            for content in _stored(file, path):
                results.append(with_codes(adapter.validate_python(content)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    except pydantic.ValidationError as error:
        place = f"results.{len(results)}.{first_problem(error)}"
        raise InputError(f"{path} is damaged: {place}") from error
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a file of results, or is damaged: {error}") from error
    return results


def _stored(file: IO[bytes], path: str | Path) -> Iterator[Any]:
    """Line by line if the file is laid out as it was written. Any other JSON is read whole."""
    opening, line = file.readline(MAX_BYTES), file.readline(MAX_BYTES)
    if opening != _OPENING.encode() or not line.startswith(b' {"method"'):
        yield from _whole(opening + line + file.read(MAX_BYTES), path)
        return
    while line.strip() != _CLOSING.strip().encode():
        if not line:
            raise ValueError("it ends too soon")
        # A result repeats its trial delays in every scan. Sharing them saves a third of the memory.
        yield json.loads(line[1:], parse_float=functools.cache(float))
        line = file.readline(MAX_BYTES)
    if file.read(MAX_BYTES).strip():
        raise ValueError("more follows its end")


def _whole(text: bytes, path: str | Path) -> list[Any]:
    if len(text) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES} bytes")
    content = json.loads(text)
    if not (isinstance(content, dict) and {"format", "results"} <= content.keys()):
        raise InputError(f"{path} is not a file of results; write one with --out or save_results")
    if content["format"] != FORMAT:
        raise InputError(f"{path} has format {content['format']!r}; upgrade jaxdelay to open it")
    if not isinstance(content["results"], list):
        raise ValueError("its results are not a list")
    return content["results"]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
