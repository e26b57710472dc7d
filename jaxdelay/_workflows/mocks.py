"""Bias and scatter, from refitting simulations that resemble the data."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdelay import __version__
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._estimators import GP, Estimator
from jaxdelay._estimators.gp.smoother import draw_values
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.store import ChunkStore
from jaxdelay._execution.together import run_together
from jaxdelay._inference.calls import Call, Fit, run
from jaxdelay._inference.measure import Options, measure
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._inference.result import Mocks, Result, arrival_times
from jaxdelay._inference.shared_errors import exposures, matrix_power

_MOCKS_PER_CHUNK = 16


class _Chunk(NamedTuple):
    lens: Lens
    estimators: list[Estimator]
    options: Options
    models: list[Estimator]
    # For each data set, what turns independent noise into the noise that its images share.
    colourings: list[np.ndarray]
    exposures: list[np.ndarray]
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
    """`result` with each pair's mocks. They are drawn from gp's fit, whatever the method."""
    window = result.window
    plain = Options(window.min_delay, window.max_delay, window.step, seed=options.seed)
    model = result if result.method == GP.name else run(measure(lens, GP.name, plain))
    arrival = arrival_times(model)
    refit = plain if result.covariance else replace(plain, refine=options.refine)
    models = fitted_estimators(lens, model)
    colourings = [_colouring(record.settings["correlation"]) for record in model.datasets]
    numbered = [exposures(data.packed()) for data in lens.datasets]
    first = _Chunk(lens, list(estimators), refit, models, colourings, numbered, arrival, range(0))
    numbers = range(options.mocks)
    parts = [numbers[start : start + _MOCKS_PER_CHUNK] for start in numbers[::_MOCKS_PER_CHUNK]]
    label = _digest(first)
    chunks = ((f"{label} {part}", first._replace(numbers=part)) for part in parts)
    store = None if checkpoint is None else ChunkStore(checkpoint, {"work": "mocks"})
    rows: list[Any] = []
    for _, found in run_chunks(_refit_chunk, chunks, store=store, client=client):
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


def _colouring(correlation: list[list[float]]) -> np.ndarray:
    """Error scales were fitted after shared errors were removed, so this also puts those back."""
    shared = np.array(correlation) - np.eye(len(correlation))
    return matrix_power(shared, 0.5) * np.diag(matrix_power(shared, -0.5))[:, None]


def _digest(chunk: _Chunk) -> str:
    """It changes with anything that the mocks depend on."""
    digest = hashlib.sha256(repr((__version__, asdict(chunk.options), chunk.estimators)).encode())
    for leaf in jax.tree.leaves((chunk.lens.datasets, chunk.models, chunk.arrival)):
        digest.update(np.asarray(leaf).tobytes())
    return digest.hexdigest()


def _refit_chunk(chunk: _Chunk) -> list:
    rows = []
    results = run_together([_refit(chunk, number) for number in chunk.numbers])
    for number, result in zip(chunk.numbers, results, strict=True):
        if isinstance(result, Exception):
            raise result
        rows.append([number, [[pair.delay, pair.reliable] for pair in result.delays]])
    return rows


def _refit(chunk: _Chunk, number: int) -> Fit[Result]:
    datasets = []
    for index, (model, data) in enumerate(zip(chunk.models, chunk.lens.datasets, strict=True)):
        stream = np.array([chunk.options.seed, number, index], np.uint32)
        shared = chunk.colourings[index], chunk.exposures[index]
        datasets.append((yield Call(_mock, (model, data, chunk.arrival, stream, *shared))))
    lens = replace(chunk.lens, datasets=tuple(datasets))
    return (yield from measure(lens, chunk.estimators, chunk.options))


def _mock(
    model: GP, data: DataSet, arrival: Array, stream: Array, colouring: Array, exposure: Array
) -> DataSet:
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(stream[0]), stream[1]), stream[2])
    signal_key, noise_key = jax.random.split(key)
    noise = colouring @ jax.random.normal(noise_key, (data.images, exposure.size))
    prepared = model.prepare(data, 0.0)
    value = draw_values(prepared, arrival, signal_key, jnp.take_along_axis(noise, exposure, axis=1))
    return replace(prepared.seen.data, value=value)
