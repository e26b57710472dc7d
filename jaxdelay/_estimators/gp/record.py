"""A source's fit as the settings that a result stores for each of its data sets."""

from typing import Any

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._estimators.gp.model import own_part
from jaxdelay._estimators.gp.parameters import drift_parameters
from jaxdelay._estimators.gp.source import Source, SourceFit


def stored_settings(
    lens: Lens, source: Source, fit: SourceFit, band: int, rows: np.ndarray
) -> dict[str, Any]:
    """`GPParameters` and what else describes one data set, with its images in the order `rows`."""
    p, data = fit.hyperparameters, lens.datasets[source.members[band]]
    signal, gain, response = p.signal, p.gain[0, band], p.response[0, rows]
    first = sum(lens.datasets[member].telescopes for member in source.members[:band])
    instruments = first + np.arange(data.telescopes)
    points = source.points.take(source.points.band == band)
    own = signal.own[0, own_part(band, len(source.members))] if signal.own.size else 0.0

    def by_point(quantity: np.ndarray) -> np.ndarray:
        table = np.zeros(data.time.shape)
        table.flat[points.place] = quantity
        return table[rows]

    typical = np.ones((data.images, data.telescopes))
    typical[points.image, points.instrument - first] = points.typical_error
    fast, slow = (
        (gain * response) ** 2 * each[0, rows]
        for each in (signal.fast_diffusion, signal.slow_diffusion)
    )
    arrays = {
        # Alone, a band cannot tell its own part from the source.
        "amplitude": signal.amplitude[0] * gain * np.hypot(1, own),
        "timescale": signal.timescale[0],
        "smoothing": signal.smoothing[0] / (1 + own**2),
        "response": response,
        **drift_parameters(fast, slow, np.asarray(signal.memory[0])),
        "error_scale": p.error_scale[0][np.ix_(rows, instruments)],
        "offset": p.offset[0][np.ix_(rows, instruments)],
        "floor": np.tile(p.floor[0, instruments], (data.images, 1)),
        "typical_error": typical[rows],
        "correlation": np.eye(data.images),
    }
    if fit.noise is not None:
        arrays["correlation"] = fit.noise.correlation[np.ix_(rows, rows)]
        arrays["shared_red_noise"] = fit.noise.slow
    if len(source.members) > 1:
        arrays |= {"gain": gain, "lag": p.lag[0, band], "own_share": own}
        arrays["shares_source_with"] = sorted(source.members)
    added, mean = by_point(points.outlier_variance), by_point(p.amplitudes[0] @ points.regressors)
    return {
        **{name: np.asarray(array).tolist() for name, array in arrays.items()},
        "outliers": [[int(i), int(k), float(added[i, k])] for i, k in np.argwhere(added > 0)],
        "shared_error": [np.trim_zeros(row, "b").tolist() for row in mean],
        **_regressors(lens, source, fit, band),
    }


def _regressors(lens: Lens, source: Source, fit: SourceFit, band: int) -> dict[str, list]:
    """The times of zero-point steps, and slopes in magnitudes per unit of each condition."""
    origin, steps, slopes = lens.origins[source.members[band]], [], []
    for pattern, amplitude in zip(source.patterns, fit.hyperparameters.amplitudes[0], strict=True):
        if pattern.band == band and pattern.time is not None:
            steps.append(pattern.time + origin.epoch)
        elif pattern.band == band and pattern.image is not None and pattern.covariate is not None:
            names = origin.covariates
            slopes.append(
                {
                    "covariate": names[pattern.covariate] if names else str(pattern.covariate),
                    "image": lens.images[pattern.image],
                    "telescope": pattern.telescope,
                    "slope": float(amplitude * pattern.scale),
                }
            )
    return {"steps": steps, "covariate_slopes": slopes}
