"""Bias and scatter, from refitting simulations that resemble the data."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdelay._calls import attempt_together
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP, Estimator
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.processes import workers_for
from jaxdelay._execution.store import ChunkStore
from jaxdelay._execution.version import code_version
from jaxdelay._inference.delay import Mocks
from jaxdelay._inference.measure import Options, measure
from jaxdelay._inference.methods import as_fitted
from jaxdelay._inference.result import Result, arrival_times, is_of_transient
from jaxdelay._workflows.mock_lenses import mock_lenses

_MOCKS_PER_CHUNK = 16


class _Chunk(NamedTuple):
    lens: Lens
    estimators: list[Estimator]
    options: Options
    arrival: np.ndarray
    numbers: range


def with_mocks(
    lens: Lens,
    estimators: Sequence[Estimator],
    options: Options,
    result: Result,
    checkpoint: str | Path | None = None,
    client: Any = None,
    progress: Callable[[int, int], object] | None = None,
) -> Result:
    """`result` with each pair's mocks. They are made from gp's fit, whatever the method."""
    plain = replace(options, refine=False, monte_carlo=0, mocks=0)
    model = result
    if result.method != GP.name:
        window = result.window
        same_window = replace(plain, min_delay=window.min_delay, max_delay=window.max_delay)
        model = measure(lens, GP.name, plain if result.covariance else same_window)
    refit = plain if result.covariance else replace(plain, refine=options.refine)
    if result.method != GP.name and is_of_transient(model):
        raise InputError("the mocks of a supernova are refitted by gp alone; use --method gp")
    first = _Chunk(*as_fitted(lens, estimators, model), refit, arrival_times(model), range(0))
    numbers = range(options.mocks)
    parts = [numbers[start : start + _MOCKS_PER_CHUNK] for start in numbers[::_MOCKS_PER_CHUNK]]
    label = _digest(first)
    chunks = ((f"{label} {part}", first._replace(numbers=part)) for part in parts)
    store = None if checkpoint is None else ChunkStore(checkpoint, {"work": "mocks"})
    rows: list[Any] = []
    for _, found in run_chunks(
        _refit_chunk, chunks, store=store, client=workers_for(client, options.mocks)
    ):
        rows += found
        if progress:
            progress(len(rows), options.mocks)
    if store:
        store.remove()

    table = np.array([pairs for _, pairs in sorted(rows)], float).swapaxes(0, 1)
    delays = []
    for pair, truth, (delay, reliable) in zip(
        result.delays, model.delays, table.swapaxes(1, 2), strict=True
    ):
        miss = delay[np.isfinite(delay)] - (truth.delay or 0)
        if miss.size > 1:
            mocks = Mocks(
                miss.size, float(miss.mean()), float(miss.std(ddof=1)), int(reliable.sum())
            )
            pair = replace(pair, mocks=mocks)
        delays.append(pair)
    return replace(result, delays=tuple(delays))


def _digest(chunk: _Chunk) -> str:
    """It changes with anything that the mocks depend on."""
    lens = chunk.lens
    prediction = lens.prediction and asdict(lens.prediction)
    known = lens.window, lens.bounds, lens.separation, prediction, lens.origins
    settings = code_version(), asdict(chunk.options), chunk.estimators, known
    digest = hashlib.sha256(repr(settings).encode(errors="backslashreplace"))
    for leaf in jax.tree.leaves((lens.datasets, chunk.arrival)):
        digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()


def _refit_chunk(chunk: _Chunk) -> list:
    lenses = mock_lenses(chunk.lens, chunk.arrival, chunk.options.seed, chunk.numbers)
    results = attempt_together(
        lambda x: measure(x, chunk.estimators, chunk.options, whole=False), lenses
    )
    rows = []
    for number, result in zip(chunk.numbers, results, strict=True):
        if isinstance(result, Exception):
            raise result
        rows.append([number, [[pair.delay, pair.reliable] for pair in result.delays]])
    return rows
