"""Where a `Model` starts: the fit that a result stores, its modes, and its widths."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._data.lens import Lens
from jaxdelay._estimators import GP
from jaxdelay._inference.joint import distinct, scan_minima
from jaxdelay._inference.methods import for_source, with_choices
from jaxdelay._inference.ownership import check_result, check_stored_fit
from jaxdelay._inference.result import Result, arrival_times, is_of_transient
from jaxdelay._model.choices import description, is_auto, parts_of
from jaxdelay._model.model import FittedSource, error_scale
from jaxdelay._model.priors import SharedNoise, block_diagonal
from jaxdelay._model.record import restored, stored_choices, stored_groups
from jaxdelay._search import shared_noise
from jaxdelay._search.choose.lens import fit_at
from jaxdelay._search.scoring import slope
from jaxdelay._search.shared_noise import SLOW_INFORMATION

_MOST_MODES = 5
# An unsettled delay's mode may have any shape, so a start stays within about this many days.
_WIDEST_START = 0.5


class SourceStart(NamedTuple):
    """`vector` holds the model's coordinates, and then the shared noise's if there is `usual_slow`.

    `spread` is a square root of their covariance, by Laplace's method.
    """

    fitted: FittedSource
    vector: Float[Any, " coordinate"]
    spread: Float[Any, "coordinate coordinate"]
    usual_slow: Any = None


def stored_sources(lens: Lens, result: Result) -> list[FittedSource]:
    """The fit behind a result of gp."""
    check_result(lens, result)
    settings = [record.settings for record in result.datasets]
    sources = [
        restored(lens, settings, members, parts_of(*stored_choices(settings[members[0]])))
        for members in stored_groups(lens, settings)
    ]
    check_stored_fit(result, sources)
    return sources


def source_starts(
    lens: Lens, result: Result, source: Any, microlensing: Any, shares_noise: bool | None
) -> list[SourceStart]:
    """The stored fit if it is of this model, and otherwise a new one at the result's delays."""
    check_result(lens, result)
    arrival, settings = arrival_times(result), [record.settings for record in result.datasets]
    stored = stored_choices(settings[0])
    # The first release had no floor, and other priors.
    reusable = result.method == GP.name and ("floor" in settings[0] or is_of_transient(result))
    choices = [
        old if is_auto(new) else new
        for new, old in zip((source, microlensing), stored, strict=True)
    ]
    if parts_of(choices[0])[0].in_flux != is_of_transient(result) and is_auto(microlensing):
        choices[1] = microlensing
    parts = parts_of(*choices)
    if reusable and is_auto(source) and is_auto(microlensing):
        sources = stored_sources(lens, result)
    elif reusable and tuple(map(description, parts)) == stored:
        sources = [
            restored(lens, settings, members, parts) for members in stored_groups(lens, settings)
        ]
    else:
        sources = fit_at(for_source(with_choices(lens, *parts)), arrival, fully=True)
    return [_start(each, arrival, shares_noise) for each in sources]


def _start(fitted: FittedSource, arrival: np.ndarray, shares_noise: bool | None) -> SourceStart:
    model, p, noise, _ = fitted
    scale = np.log(error_scale(p))
    by_image = scale.mean(axis=2, keepdims=True)
    vector = model.coordinates.vector(
        p
        | {
            "image_error": np.exp(by_image),
            "instrument_error": np.exp((scale - by_image).mean(axis=1)),
            "floor": p["floor"][:, 0] if p["floor"].ndim == 3 else p["floor"],
        }
    )
    p, every = model.coordinates.values(vector), np.arange(vector.size)
    found = slope(model, arrival, vector, every)
    spread = np.linalg.cholesky(np.linalg.inv(found.information))
    if not (noise is not None if shares_noise is None else shares_noise):
        return SourceStart(fitted, vector, spread)
    usual, images = shared_noise.usual_slow(model, p), model.points.images
    noise = noise or SharedNoise(np.eye(images), usual)
    exposures = shared_noise.shared_exposures(model.points)[np.tril_indices(images, -1)]
    widths = np.append(exposures + SLOW_INFORMATION, 4 * SLOW_INFORMATION) ** -0.5
    spread = block_diagonal([spread, np.diag(widths)])
    return SourceStart(fitted, np.r_[vector, noise.coordinates()], spread, usual)


def mode_delays(result: Result) -> Float[np.ndarray, "mode delay"]:
    """The reported delays, and then those of each rival mode, heaviest first."""
    best, pairs = arrival_times(result), result.delays[: len(result.images) - 1]
    rivals = [mode for pair in result.delays for mode in pair.modes[1:] if mode.arrival]
    found = [best, *(mode.arrival for mode in sorted(rivals, key=lambda mode: -mode.weight))]
    # Without joint modes, one image moves at a time.
    for image, pair in enumerate(pairs, 1):
        if not any(mode.arrival for mode in pair.modes):
            others = [mode.delay for mode in pair.modes] or scan_minima(pair.scan)
            found += [
                np.where(np.arange(best.size) == image, x, best) for x in others[:_MOST_MODES]
            ]
    return distinct(np.array(found)[:, 1:], 2 * result.window.step, _MOST_MODES)


def delay_spread(result: Result) -> Float[np.ndarray, "delay delay"]:
    """A square root of the covariance of the leading mode."""
    if result.covariance and all(pair.reliable for pair in result.delays):
        variances, axes = np.linalg.eigh(np.array(result.covariance))
        return axes * variances.clip(1e-12) ** 0.5
    pairs = result.delays[: len(result.images) - 1]
    widths = [pair.modes[0].sigma if pair.modes else _WIDEST_START for pair in pairs]
    return np.diag(np.clip(widths, 1e-3, _WIDEST_START))
