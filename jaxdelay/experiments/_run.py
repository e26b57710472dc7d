"""Running an experiment in chunks, with saved progress."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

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
from jaxdelay.experiments._campaign import CampaignSimulator
from jaxdelay.experiments._config import ExperimentConfig, load_config
from jaxdelay.experiments._draw import AbstractSimulator
from jaxdelay.experiments._program import Program
from jaxdelay.experiments._result import FILES, Chunk, ExperimentResult, collect, template_figures
from jaxdelay.experiments._simulator import Simulator
from jaxdelay.experiments._template import Template, make_template

# Raise it when one config comes to give other data sets, so that no run mixes old and new.
REVISION = 1
# Chunks that name no code were saved by this release.
_FIRST_RELEASE = "0.1.0"

# A program, and the numbers of the data sets that it is to run.
Job = tuple[Program, list[int]]


class _Group(NamedTuple):
    """Data sets of one simulator that lack the methods of `config`."""

    config: ExperimentConfig
    simulator: AbstractSimulator
    numbers: list[int]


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
            Progress saved by other code is kept, with a warning. `gp` can be added to a saved run.
        template: a real light curve, as anything `read_lens` takes. None simulates one.
            A config with [campaign] has no template.
        units: of the template, if its header does not say. The default is magnitudes.
        memory: megabytes for work arrays on each device. Results do not depend on it.
        client: a Dask client or a scheduler's address. None uses this machine's devices.
        progress: called with the data sets finished and their total.

    Raises:
        InputError: also if `out` holds a run with another config, template or precision.
    """
    config = load_config(config)
    if config.campaign and (template is not None or units is not None):
        raise InputError("a config with [campaign] has no template; drop --template and --units")
    curve = None if config.campaign else make_template(config, template, units)
    if not 0 < memory < math.inf:
        raise InputError(f"--memory is {memory:g}; give a positive number of megabytes")
    check_not_forked()
    simulators = _simulators(config, curve)
    store = None if out is None else _open_store(Path(out), config, curve, template)
    chunks = [] if store is None else _saved_chunks(store)
    groups = _unfinished(config, simulators, chunks)
    missing = {number for group in groups for number in group.numbers}
    report = progress or (lambda done, total: None)
    report(config.sets - len(missing), config.sets)
    with JaxThreads(1) as thread:
        # What the figures show of the template compiles while the data sets do.
        shown = curve and thread.submit(template_figures, config, curve, simulators[0])
        jobs = [(Program.of(own, simulator, memory), numbers) for own, simulator, numbers in groups]
        for chunk in _new_chunks(jobs, config.sets, store, client) if jobs else ():
            chunks.append(chunk)
            missing.difference_update(chunk["number"].tolist())
            report(config.sets - len(missing), config.sets)
    result = collect(config, simulators, chunks, curve, *(shown.result() if shown else ()))
    if out is not None:
        result.save(out)
    return result


def _simulators(config: ExperimentConfig, curve: Template | None) -> list[Any]:
    """Of each cell."""
    cells: list[Any] = config.cells
    if curve is None:
        return CampaignSimulator.for_cells(cells, config.seed)
    return [Simulator.of(config, curve)] * len(cells)


def _unfinished(
    config: ExperimentConfig, simulators: list[AbstractSimulator], chunks: list[Chunk]
) -> list[_Group]:
    def lacking(part: str, wanted: object) -> set[int]:
        saved = (chunk["number"].tolist() for chunk in chunks if part in chunk)
        return set(range(config.sets if wanted else 0)).difference(*saved)

    unscanned = lacking("delays", config.scanned_methods)
    unfitted = lacking("gp", "gp" in config.methods) - unscanned
    gp_alone = config.model_copy(update={"methods": ("gp",)})
    groups: dict[tuple[int, int], _Group] = {}
    for own, numbers in ((config, unscanned), (gp_alone, unfitted)):
        for number in sorted(numbers):
            simulator = simulators[number % len(simulators)]
            group = groups.setdefault((id(own), id(simulator)), _Group(own, simulator, []))
            group.numbers.append(number)
    return list(groups.values())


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
    jobs: list[Job], sets: int, store: ChunkStore | None, client: Any
) -> Iterator[Chunk]:
    with nullcontext() if client is None else connect(client) as connected:
        # A worker is asked, because the caller may be a login node with quite other devices.
        share = sets if connected is None else math.ceil(sets / max(count_threads(connected), 1))
        question = "sizes", ([program for program, _ in jobs], share)
        [(_, sizes)] = run_chunks(_chunk_sizes, [question], client=connected)
        parts = (part for job, size in zip(jobs, sizes, strict=True) for part in _split(*job, size))
        for _, chunk in run_chunks(_run_chunk, parts, store=store, client=connected):
            yield chunk


def _chunk_sizes(question: tuple[list[Program], int]) -> list[int]:
    programs, share = question
    return [program.sets_at_once(share) for program in programs]


def _run_chunk(part: tuple[Program, np.ndarray]) -> Chunk:
    program, numbers = part
    return {"code": code_version(), **program.run(numbers)}


def _split(program: Program, numbers: list[int], size: int) -> Iterator[tuple[str, Any]]:
    for start in range(0, len(numbers), size):
        chunk = numbers[start : start + size]
        # Repeating the last data set gives every chunk one shape, and so one compilation.
        padded = np.array(chunk + chunk[-1:] * (size - len(chunk)), np.int32)
        name = " ".join(map(str, chunk))
        yield name if program.estimators else f"gp {name}", (program, padded)


def _open_store(
    out: Path, config: ExperimentConfig, curve: Template | None, source: Any
) -> ChunkStore:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}; give another") from error
    for name in FILES:
        check_output(out / name, [source] if isinstance(source, str | Path) else [])
    fingerprint = config.model_dump(mode="json") | {
        # Each chunk says whether it holds gp's fits, so gp can join a run of the others.
        "methods": config.scanned_methods,
        "template data": curve and curve.checksum,
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "simulator revision": REVISION,
    }
    return ChunkStore(out / "progress", fingerprint)
