"""Running an experiment in chunks, with saved progress."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdelay._data.curves import Units
from jaxdelay._errors import InputError
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.store import ChunkStore
from jaxdelay._io.output import check_output
from jaxdelay.experiments._config import ExperimentConfig, load_config
from jaxdelay.experiments._program import Program
from jaxdelay.experiments._result import FILES, ExperimentResult, collect
from jaxdelay.experiments._simulator import Simulator
from jaxdelay.experiments._template import Template, make_template

# Raise it when one config comes to give other data sets, so that no run mixes old and new.
REVISION = 1
# One data set already fills a CPU's vector units, and small chunks lose little to a kill.
SETS_PER_CPU = 4
SETS_PER_ACCELERATOR = 256


def run_experiment(
    config: str | Path | ExperimentConfig,
    out: str | Path | None = None,
    *,
    template: Any = None,
    units: Units | None = None,
    memory: float = 500.0,
    client: Any = None,
    progress: Callable[[int, int], object] | None = None,
) -> ExperimentResult:
    """Simulate the config's data sets, and measure each with every method.

    Args:
        config: a TOML file, the name of a bundled config, or the result of `load_config`.
        out: a folder for the tables and for saved progress, from which a second call resumes.
        template: a real light curve, as anything `read_lens` takes. None simulates one.
        units: of the template, if its header does not say. The default is magnitudes.
        memory: megabytes for work arrays on each device. Results do not depend on it.
        client: a Dask client or a scheduler's address. None uses this machine's devices.
        progress: called with the data sets finished and their total.

    Raises:
        InputError: also if `out` holds a run with another config, template or precision.
    """
    config = load_config(config)
    curve = make_template(config, template, units)
    if not 0 < memory < math.inf:
        raise InputError(f"--memory is {memory:g}; give a positive number of megabytes")
    simulator = Simulator.of(config, curve)
    store = None if out is None else _open_store(Path(out), config, curve, template)
    chunks = [] if store is None else [chunk for _, chunk in store.saved()]
    finished = {number for chunk in chunks for number in chunk["number"].tolist()}
    report = progress or (lambda done, total: None)
    report(len(finished), config.sets)
    if missing := sorted(set(range(config.sets)) - finished):
        program = Program.of(config, simulator)
        size = chunk_size(program, config.sets, memory)
        for _, chunk in run_chunks(program.run, _split(missing, size), store=store, client=client):
            chunks.append(chunk)
            finished.update(chunk["number"].tolist())
            report(len(finished), config.sets)
    result = collect(config, curve, simulator, chunks)
    if out is not None:
        result.save(out)
    return result


def chunk_size(program: Program, sets: int, memory: float) -> int:
    """The most data sets that fill the devices evenly, within `memory` megabytes on each."""
    devices, each = jax.local_device_count(), program.bytes_per_set() / 1e6
    fitting = int(memory / each)
    if fitting == 0:
        raise InputError(
            f"--memory is {memory:g} MB, but one data set needs {math.ceil(each)} MB; "
            "give at least that"
        )
    useful = SETS_PER_CPU if jax.default_backend() == "cpu" else SETS_PER_ACCELERATOR
    return devices * min(fitting, useful, math.ceil(sets / devices))


def _split(numbers: list[int], size: int) -> Iterator[tuple[str, np.ndarray]]:
    for start in range(0, len(numbers), size):
        chunk = numbers[start : start + size]
        # Repeating the last data set gives every chunk one shape, and so one compilation.
        padded = np.array(chunk + chunk[-1:] * (size - len(chunk)), np.int32)
        yield " ".join(map(str, chunk)), padded


def _open_store(out: Path, config: ExperimentConfig, curve: Template, source: Any) -> ChunkStore:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}; give another") from error
    for name in FILES:
        check_output(out / name, [source] if isinstance(source, str | Path) else [])
    fingerprint = config.model_dump(mode="json") | {
        "template data": curve.checksum,
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "simulator revision": REVISION,
    }
    return ChunkStore(out / "progress", fingerprint)
