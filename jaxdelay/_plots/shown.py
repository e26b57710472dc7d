"""A lens's points as the figures and the report show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.methods import fitted_lens
from jaxdelay._inference.ownership import check_result
from jaxdelay._inference.reconstruction import Reconstruction, reconstruct
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._io.results import as_list
from jaxdelay._plots.dates import Calendar, timelines
from jaxdelay._plots.style import RESIDUAL_LIMIT


@dataclass(frozen=True)
class ShownImage:
    """One image's points in one data set, at the source's level and without microlensing.

    `time` is as observed, `residual` is in error bars, and `telescope` indexes `telescopes(lens)`.
    `measured` holds the values and the errors as they were read.
    """

    index: int
    time: Float[np.ndarray, " point"]
    value: Float[np.ndarray, " point"]
    error: Float[np.ndarray, " point"]
    residual: Float[np.ndarray, " point"]
    microlensing: Float[np.ndarray, " point"] | None
    telescope: Int[np.ndarray, " point"]
    outlier: Bool[np.ndarray, " point"]
    measured: Float[np.ndarray, "2 point"]


@dataclass(frozen=True)
class ShownDataSet:
    """The images of one data set, noisiest first so that they hide no others, and the source.

    `steps` are the times at which a step of the zero point was taken out, and `corrections` names
    all that was taken out of the values, but for microlensing.
    """

    label: str
    calendar: Calendar
    timeline: int
    units: str
    has_errors: bool
    images: list[ShownImage]
    grid: Float[np.ndarray, " grid"]
    source: Float[np.ndarray, " grid"]
    band: Float[np.ndarray, " grid"] | None
    steps: list[float]
    corrections: list[str]

    @property
    def has_microlensing(self) -> bool:
        return self.images[0].microlensing is not None

    @property
    def has_points_beyond(self) -> bool:
        """Whether any lies outside `limits`, or outside the panel of residuals."""
        low, high = self.limits()
        return any(
            np.any((x.value < low) | (x.value > high) | (np.abs(x.residual) > RESIDUAL_LIMIT))
            for x in self.images
        )

    @property
    def quantity(self) -> str:
        return "Relative magnitude" if self.units == "mag" else "Relative flux"

    @property
    def residual_label(self) -> str:
        return "Residual / error" if self.has_errors else "Residual / scatter"

    def limits(self, with_microlensing: bool = False) -> tuple[float, float]:
        """Wide enough for all but wild points, and for the bulk of a much noisier image."""
        best = min(np.median(image.error) for image in self.images)
        ends = []
        for image in self.images:
            value = image.value
            if with_microlensing and image.microlensing is not None:
                value = value + image.microlensing
            tail = 10 if np.median(image.error) > 4 * best else 0.5
            ends += list(np.percentile(value, [tail, 100 - tail]))
        margin = max(0.12 * np.ptp(ends), 1e-6)
        return float(min(ends) - margin), float(max(ends) + margin)


def results_of(lens: Lens, results: Result | Sequence[Result]) -> list[Result]:
    every = as_list(results)
    if not every or any(result.images != lens.images for result in every):
        raise InputError("give one or more results of this lens")
    for result in every:
        check_result(fitted_lens(lens, result), result)
    return every


def by_wavelength(lens: Lens) -> list[int]:
    """The data sets' places, from blue to red, and then those of no known band."""
    return sorted(range(len(lens.origins)), key=lambda k: lens.origins[k].wavelength or np.inf)


def dataset_label(lens: Lens, index: int) -> str:
    """Its name, without the folders unless they tell it from another's."""
    names = [PurePath(origin.name).name for origin in lens.origins]
    return names[index] if names.count(names[index]) == 1 else lens.origins[index].name


def band_label(lens: Lens, index: int) -> str:
    """Its band if that tells it from every other data set, or else its name."""
    bands = [origin.band for origin in lens.origins]
    return (bands.count(bands[index]) == 1 and bands[index]) or dataset_label(lens, index)


def telescopes(lens: Lens) -> list[str]:
    """Over all data sets, so that each keeps one marker. An unnamed one is ""."""
    return list(dict.fromkeys(name for o in lens.origins for name in o.telescopes or [""]))


def shown_datasets(lens: Lens, result: Result) -> list[ShownDataSet]:
    views = reconstruct(lens, result)
    return [_shown(lens, result, index, views[index]) for index in by_wavelength(lens)]


def _shown(lens: Lens, result: Result, index: int, view: Reconstruction) -> ShownDataSet:
    data, origin, arrival = view.data, lens.origins[index], arrival_times(result)
    calendar, everywhere = Calendar.of(origin), telescopes(lens)
    codes = np.array([everywhere.index(name) for name in origin.telescopes or [""]])
    outlier = np.zeros(data.mask.shape, bool)
    settings, read = result.datasets[index].settings, lens.datasets[index].packed()
    for image, point, *_ in settings.get("outliers", ()):
        outlier[image, point] = True
    images = []
    for image, mask in enumerate(np.asarray(data.mask)):
        if not mask.any():
            continue

        def points(array: Any, place: Any = (image, mask)) -> np.ndarray:
            return np.asarray(array, float)[place]

        pedestal = origin.pedestals.get(lens.images[image], 0.0)
        residual = points(view.residual)
        scatter = np.full(residual.size, np.nanstd(residual) or 1)
        error = points(data.error) if data.has_errors else scatter
        images.append(
            ShownImage(
                index=image,
                time=points(data.time) + arrival[image] + calendar.zero,
                value=points(data.value),
                error=error,
                residual=residual / error,
                microlensing=None if view.microlensing is None else points(view.microlensing),
                telescope=codes[np.asarray(data.telescope)[image, mask]],
                outlier=outlier[image, mask],
                measured=np.array([points(read.value) - pedestal, points(read.error)]),
            )
        )
    return ShownDataSet(
        label=dataset_label(lens, index),
        calendar=calendar,
        timeline=timelines(lens)[index],
        units=data.units,
        has_errors=data.has_errors,
        images=sorted(images, key=lambda image: -np.median(image.error)),
        grid=np.asarray(view.grid, float) + calendar.zero,
        source=np.asarray(view.fit, float),
        band=None if view.band is None else np.asarray(view.band, float),
        steps=[step - origin.epoch + calendar.zero for step in settings.get("steps", ())],
        corrections=_corrections(settings, len(origin.telescopes)),
    )


def _corrections(settings: dict[str, Any], telescopes: int) -> list[str]:
    hyperparameters = settings.get("hyperparameters", {})
    if "onset" in hyperparameters:
        return ["magnification", *["dust"] * ("dust" in hyperparameters)]
    cycle = settings.get("cycle", {})
    fitted = {
        "level": True,
        "amplitude": "response" in settings,
        "telescope": "offset" in settings and telescopes > 1,
        "zero-point steps": settings.get("steps"),
        "two cameras": settings.get("camera_jumps"),
        "a slow shared error": settings.get("slow_error"),
        "a cycle's higher overtones": cycle.get("harmonics", 0) > 2,
        "a yearly error": settings.get("yearly_error") or cycle.get("seasonal"),
        "leaked light": settings.get("leaks"),
        **{slope["covariate"]: True for slope in settings.get("covariate_slopes", ())},
    }
    return [name for name, taken_out in fitted.items() if taken_out]
