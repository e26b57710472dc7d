"""Running an experiment in chunks, with saved progress."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdelay._compiling.fork import check_not_forked
from jaxdelay._data.curves import Units
from jaxdelay._errors import InputError, printable
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.cluster import connect, count_threads
from jaxdelay._execution.store import ChunkStore
from jaxdelay._execution.threads import JaxThreads
from jaxdelay._execution.version import code_version
from jaxdelay._io.output import check_output
from jaxdelay.experiments._config import ExperimentConfig, load_config
from jaxdelay.experiments._program import Program
from jaxdelay.experiments._result import FILES, Chunk, ExperimentResult, collect, template_figures
from jaxdelay.experiments._simulator import Simulator
from jaxdelay.experiments._template import Template, make_template

# Raise it when one config comes to give other data sets, so that no run mixes old and new.
REVISION = 1
# Chunks that name no code were saved by this release.
_FIRST_RELEASE = "0.1.0"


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
            Progress saved by other code is kept, with a warning.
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
    check_not_forked()
    simulator = Simulator.of(config, curve)
    store = None if out is None else _open_store(Path(out), config, curve, template)
    chunks = [] if store is None else _saved_chunks(store)
    finished = {number for chunk in chunks for number in chunk["number"].tolist()}
    report = progress or (lambda done, total: None)
    report(len(finished), config.sets)
    with JaxThreads(1) as thread:
        # What the figures show of the template compiles while the data sets do.
        shown = thread.submit(template_figures, config, curve, simulator)
        if missing := sorted(set(range(config.sets)) - finished):
            program = Program.of(config, simulator, memory)
            for chunk in _new_chunks(program, missing, config.sets, store, client):
                chunks.append(chunk)
                finished.update(chunk["number"].tolist())
                report(len(finished), config.sets)
    source, template_gaps = shown.result()
    result = collect(config, curve, source, template_gaps, chunks)
    if out is not None:
        result.save(out)
    return result


def _saved_chunks(store: ChunkStore) -> list[Chunk]:
    """Those of other code are kept, as they may have taken hours, but never silently."""
    chunks = [{"code": _FIRST_RELEASE} | chunk for _, chunk in store.saved()]
    if others := sorted({str(chunk["code"]) for chunk in chunks} - {code_version()}):
        logging.getLogger("jaxdelay").warning(
            printable(
                f"warning: {store.folder} holds estimates by jaxdelay {', '.join(others)}, and "
                f"this is {code_version()}; they are kept, and counted in experiment.json. "
                "Delete that folder to compute them all with this code."
            )
        )
    return chunks


def _new_chunks(
    program: Program, numbers: list[int], sets: int, store: ChunkStore | None, client: Any
) -> Iterator[Chunk]:
    with nullcontext() if client is None else connect(client) as connected:
        # A worker is asked, because the caller may be a login node with quite other devices.
        share = sets if connected is None else math.ceil(sets / max(count_threads(connected), 1))
        [(_, size)] = run_chunks(program.sets_at_once, [("size", share)], client=connected)
        work = partial(_run_chunk, program)
        for _, chunk in run_chunks(work, _split(numbers, size), store=store, client=connected):
            yield chunk


def _run_chunk(program: Program, numbers: np.ndarray) -> Chunk:
    return {"code": code_version(), **program.run(numbers)}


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
