"""A source's fit as the settings that a result stores for each of its data sets, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._model import slow_error
from jaxdelay._model.choices import description
from jaxdelay._model.curves import fitted_slow_error
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.parameters import GPParameters, parameters_of, with_parameters
from jaxdelay._model.parts import Drift, Microlensing, Quasar, Source
from jaxdelay._model.regressors import (
    Cycle,
    Extras,
    Leak,
    Pattern,
    gather,
    relative_blur,
    source_groups,
    with_extras,
)

Settings = Mapping[str, Any]
_IN_GP_PARAMETERS = (
    "roughness",
    "timescale",
    "smoothing_time",
    "slow_drift",
    "fast_drift",
    "memory",
)
# A supernova that was stored without it rose as Gompertz's curve, which this all but gives.
_WITHOUT_A_FOOT = {"foot": 0.02}


def stored_settings(
    lens: Lens,
    fitted: FittedSource,
    arrival: np.ndarray,
    patterns: Sequence[Pattern],
    band: int,
    rows: np.ndarray,
) -> dict[str, Any]:
    """`GPParameters` and what else describes one data set, with its images in the order `rows`."""
    (model, p, _, members), points = fitted, fitted.model.points
    data = lens.datasets[members[band]]

    def by_point(quantity: np.ndarray) -> np.ndarray:
        return points.table(quantity, band, data.time.shape)[rows]

    parameters = parameters_of(fitted, band, instruments_of(lens, members)[band]).select(
        rows.tolist()
    )
    arrays = {"correlation": np.eye(data.images)}
    arrays |= {name: array for name, array in vars(parameters).items() if array is not None}
    if len(members) > 1:
        arrays |= {name: p[name][0, band] for name in ("gain", "lag")}
        arrays["own_share"] = p["band_share"][0, points.group_of(band)]
        arrays["shares_source_with"] = np.sort(members)
    settings = {name: np.asarray(array).tolist() for name, array in arrays.items()} | {
        "outliers": _outliers(by_point(points.outlier_variance)),
        "shared_error": _ragged(by_point(p["coefficients"][0] @ points.regressors)),
        **_regressors(lens, fitted, patterns, band),
        "source": description(model.source),
        "microlensing_model": description(model.microlensing),
    }
    ordered = model.coordinates.for_images(p, rows.tolist())
    declared = model.source.parameters(points) | model.microlensing.parameters(points)
    declared |= slow_error.parameters(points)
    if points.waves:
        settings["slow_error"] = _ragged(by_point(fitted_slow_error(model, p, arrival)))
    if names := [name for name in declared if name not in _IN_GP_PARAMETERS]:
        settings["hyperparameters"] = {name: ordered[name][0].tolist() for name in names}
    return settings


def transient_settings(
    lens: Lens, fitted: FittedSource, band: int, rows: np.ndarray
) -> dict[str, Any]:
    """The same for a source with a mean, to which `GPParameters` do not apply."""
    model, p, _, members = fitted
    shape = lens.datasets[members[band]].time.shape
    added = model.points.table(model.points.outlier_variance, band, shape)[rows]
    ordered = model.coordinates.for_images(p, rows.tolist())
    return {
        "source": description(model.source),
        "microlensing_model": description(model.microlensing),
        "shares_source_with": sorted(members),
        "outliers": _outliers(added),
        "shared_error": [],
        "hyperparameters": {
            slot.name: ordered[slot.name][0].tolist()
            for slot in model.coordinates.slots
            if slot.place
        },
    }


def _ragged(table: np.ndarray) -> list[list]:
    return [np.trim_zeros(row, "b").tolist() for row in table]


def _outliers(added: np.ndarray) -> list[list]:
    return [[int(i), int(k), float(added[i, k])] for i, k in np.argwhere(added > 0)]


def stored_extras(lens: Lens, extras: Extras) -> dict[str, Any]:
    leaks = [
        leak._asdict() | {"first": lens.images[leak.first], "second": lens.images[leak.second]}
        for leak in extras.leaks
    ]
    return {"yearly_error": extras.yearly, "leaks": leaks, "cycle": extras.cycle._asdict()}


def _extras(lens: Lens, settings: Settings) -> Extras:
    leaks = (
        Leak(**leak | {name: lens.images.index(leak[name]) for name in ("first", "second")})
        for leak in settings["leaks"]
    )
    cycle = Cycle(**settings["cycle"])
    return Extras(settings["yearly_error"], tuple(leaks), cycle, "slow_error" in settings)


def _regressors(
    lens: Lens, fitted: FittedSource, patterns: Sequence[Pattern], band: int
) -> dict[str, list]:
    """Times of steps, jumps between cameras, and magnitudes per unit of each condition."""
    origin, steps, slopes, jumps = lens.origins[fitted.members[band]], [], [], []
    points, coefficients = fitted.model.points, fitted.p["coefficients"][0]
    if coefficients.size > len(patterns) > 0:
        # A leak follows the seeing too, and is part of the slope.
        own = np.vstack(
            [points.regressors[: len(patterns)], *np.eye(points.images)[:, points.image]]
        )
        coefficients = np.linalg.lstsq(own.T, coefficients @ points.regressors)[0]
    for pattern, coefficient in zip(patterns, coefficients, strict=False):
        if pattern.band == band and pattern.time is not None:
            steps.append(pattern.time + origin.epoch)
        elif pattern.band == band and pattern.is_camera:
            jumps.append(float(coefficient * pattern.scale))
        elif pattern.band == band and pattern.image is not None and pattern.covariate is not None:
            names = origin.covariates
            slopes.append(
                {
                    "covariate": names[pattern.covariate] if names else str(pattern.covariate),
                    "image": lens.images[pattern.image],
                    "telescope": pattern.telescope,
                    "slope": float(coefficient * pattern.scale),
                }
            )
    found: dict[str, list] = {"steps": steps, "covariate_slopes": slopes}
    return found | ({"camera_jumps": jumps} if jumps else {})


def instruments_of(lens: Lens, members: Sequence[int]) -> list[np.ndarray]:
    ends = np.cumsum([lens.datasets[member].telescopes for member in members])
    return np.split(np.arange(ends[-1]), ends[:-1])


def stored_choices(settings: Settings) -> tuple[Any, Any]:
    return settings.get("source", Quasar.name), settings.get("microlensing_model", Drift.name)


def has_default_source(settings: Settings) -> bool:
    return stored_choices(settings)[0] == Quasar.name and "period" not in settings.get(
        "hyperparameters", ()
    )


def stored_parameters(settings: Settings) -> GPParameters:
    names = [field.name for field in fields(GPParameters) if field.name in settings]
    # Without `shared_red_noise`, a correlation is either nil or already in `shared_error`.
    if "shared_red_noise" not in names and "correlation" in names:
        names.remove("correlation")
    arrays: dict[str, Any] = {name: np.array(settings[name], float) for name in names}
    return GPParameters(**arrays)


def stored_tables(settings: Settings, data: DataSet) -> tuple[np.ndarray, np.ndarray]:
    """Each point's outlier variance, and the sum of its regressors."""
    added = np.zeros(data.time.shape)
    for image, point, variance in settings["outliers"]:
        added[image, point] = variance
    return added, stored_errors(settings["shared_error"], data)


def stored_errors(rows: Sequence[Sequence[float]], data: DataSet) -> np.ndarray:
    table = np.zeros(data.time.shape)
    for image, errors in enumerate(rows):
        table[image, : len(errors)] = errors
    return table


def stored_groups(lens: Lens, settings: Sequence[Settings]) -> list[list[int]]:
    """The data sets that showed one source, in the order of its bands."""
    order = [member for group in source_groups(lens) for member in group]
    groups = {tuple(each.get("shares_source_with", [k])) for k, each in enumerate(settings)}
    return [sorted(group, key=order.index) for group in sorted(groups)]


def restored(
    lens: Lens,
    settings: Sequence[Settings],
    members: Sequence[int],
    parts: tuple[Source, Microlensing],
) -> FittedSource:
    """One source, from the settings of all the lens's data sets."""
    points, first = gather(lens, members, parts[0].in_flux)[0], settings[members[0]]
    if "leaks" in first:
        points = with_extras(points, relative_blur(lens, members, points), _extras(lens, first))
    if isinstance(parts[0], Quasar):
        parts = Quasar(len(first.get("hyperparameters", {}).get("period", ()))), parts[1]
    bands, (added, shared) = [settings[member] for member in members], np.zeros((2, len(points)))
    for band, member in enumerate(members):
        mask, tables = points.band == band, stored_tables(settings[member], lens.datasets[member])
        added[mask], shared[mask] = (table.flat[points.place[mask]] for table in tables)
    coefficients = np.linalg.lstsq(points.regressors.T, shared)[0]
    # Whatever the regressors cannot make stays subtracted.
    value = points.value - (shared - coefficients @ points.regressors)
    model = SourceModel.of(replace(points, value=value, outlier_variance=added), *parts)
    if parts[0].in_flux:
        stored = _WITHOUT_A_FOOT | first["hyperparameters"]
        vector = model.coordinates.vector({name: np.array(x) for name, x in stored.items()})
        return FittedSource(model, model.coordinates.values(vector), None, tuple(members))
    p = {"coefficients": coefficients, **bands[0].get("hyperparameters", {})}
    if len(members) > 1:
        groups = np.unique(points.group_of(np.arange(len(members))), return_index=True)[1]
        p |= {name: [band[name] for band in bands] for name in ("gain", "lag")}
        p["band_share"] = [bands[band]["own_share"] for band in groups]
    lanes = {name: np.array(value, float)[None] for name, value in p.items()}
    fitted = FittedSource(model, lanes, None, tuple(members))
    return with_parameters(fitted, [stored_parameters(band) for band in bands])
