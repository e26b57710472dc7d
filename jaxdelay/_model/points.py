"""The points of the data sets that share one source, as flat arrays in NumPy or JAX."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import median_where, namespace
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.curves import DataSet
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX, as_fluxes, image_means, relative_magnitudes

# More bands than this share what they do alone with their neighbours in wavelength.
_MOST_BAND_GROUPS = 6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Points:
    """In order of band, image and time. Values are magnitudes about each image's mean.

    For a source with a mean they are instead fluxes, in units of the greatest of their band.

    Attributes:
        time: days since the epoch of the first band.
        real: false for padding, which repeats the point before it.
        band: which of the data sets a point is from.
        instrument: numbers each telescope of each data set.
        exposure: is the same for the images of one exposure.
        place: the index of a point in its data set's packed arrays, flattened.
        typical_error: the median error of the point's image and instrument.
        outlier_variance: what the heavy tail of the noise adds to a point's variance.
        regressors: patterns of error with free coefficients, each at the size that is expected.
        level: the magnitude that was subtracted, or NaN for difference fluxes. For fluxes, it is
            their unit.
        epoch: of each band, after that of the first.
        wavelength: in nm, or NaN if it is not known.
        filled_bands: how many of the bands are the lens's own. A stack pads them with empty ones.
        ragged: whether the bands or the instruments may be padded.
        waves: the room for those of a slow error that the images share, or 0 if they share none.
        observation: None, or numbers the observations in order of time. Those that are sums of
            images have a point for each, with equal shares of the value and of the variance.
        observations: the room for them in the dense solver, or 0 if the filter serves.
    """

    time: Float[Any, " point"]
    value: Float[Any, " point"]
    error: Float[Any, " point"]
    real: Bool[Any, " point"]
    image: Int[Any, " point"]
    band: Int[Any, " point"]
    instrument: Int[Any, " point"]
    exposure: Int[Any, " point"]
    place: Int[Any, " point"]
    typical_error: Float[Any, " point"]
    outlier_variance: Float[Any, " point"]
    regressors: Float[Any, "regressor point"]
    level: Float[Any, "band image"]
    epoch: Float[Any, " band"]
    wavelength: Float[Any, " band"]
    filled_bands: Int[Any, ""]
    images: int = field(metadata={"static": True})
    instruments: int = field(metadata={"static": True})
    ragged: bool = field(default=False, kw_only=True, metadata={"static": True})
    waves: int = field(default=0, kw_only=True, metadata={"static": True})
    observation: Any = field(default=None, kw_only=True)
    observations: int = field(default=0, kw_only=True, metadata={"static": True})

    @classmethod
    def of(
        cls,
        datasets: Sequence[DataSet],
        epochs: Sequence[float] | None = None,
        wavelengths: Sequence[float | None] | None = None,
        fluxes: bool = False,
    ) -> Self:
        """With their padding, and without regressors. It works under `jit`."""
        xp, unknown = namespace(datasets), [None] * len(datasets)
        epoch = np.subtract(epochs, epochs[0]) if epochs else np.zeros(len(datasets))
        bands, levels, instruments, exposures = [], [], 0, 0
        for band, data in enumerate(each.packed() for each in datasets):
            scaled, level = _scaled(data) if fluxes else (relative_magnitudes(data), _level(data))
            levels.append(level)
            own = _columns(scaled)
            own["band"] = 0 * own["image"] + band
            own["time"] = own["time"] + epoch[band]
            own["instrument"] = own["instrument"] + instruments
            own["exposure"] = own["exposure"] + exposures
            instruments, exposures = instruments + data.telescopes, exposures + data.time.size
            bands.append(own)
        columns = {name: xp.concatenate([own[name].ravel() for own in bands]) for name in bands[0]}
        return cls(
            **columns,
            regressors=np.zeros((0, exposures)),
            level=xp.stack(levels),
            epoch=epoch,
            wavelength=np.array(wavelengths or unknown, float),
            filled_bands=np.array(len(datasets)),
            images=datasets[0].images,
            instruments=instruments,
        ).with_typical_errors()

    def with_typical_errors(self) -> Self:
        xp, pairing = namespace(self), self.image * self.instruments + self.instrument
        taken = self.real & (pairing == np.arange(self.images * self.instruments)[:, None])
        typical = xp.asarray(median_where(self.error, taken))[pairing]
        return replace(self, typical_error=xp.where(self.real, typical, 1))

    def with_sums(self, sums: Int[np.ndarray, " point"]) -> Self:
        """In NumPy, without padding. `sums` are the data sets'."""
        alone = np.where(sums > 0, 0, np.arange(len(self)))
        keys = np.column_stack([self.time, self.band, sums, alone])
        _, observation, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        parts = counts[observation]
        return replace(
            self,
            value=self.value / parts,
            error=self.error / parts**0.5,
            observation=observation,
            observations=room_for_observations(counts.size) if parts.max() > 1 else 0,
        ).with_typical_errors()

    @property
    def resolved(self) -> Bool[Any, " point"]:
        """Marks the points that are no part of a sum."""
        if not self.observations:
            return self.real
        counts = (self.real & (self.observation == np.arange(self.observations)[:, None])).sum(1)
        return self.real & (counts[self.observation] == 1)

    @property
    def bands(self) -> int:
        return self.epoch.shape[-1]

    @property
    def band_groups(self) -> int:
        return min(self.bands, _MOST_BAND_GROUPS)

    def group_of(self, band: Any) -> Any:
        xp, bands = namespace((band, self.filled_bands)), self.filled_bands
        return xp.minimum(band, bands - 1) * xp.minimum(bands, _MOST_BAND_GROUPS) // bands

    @property
    def filled_instruments(self) -> Any:
        return (self.real * self.instrument).max() + 1 if self.ragged else self.instruments

    @property
    def by_image(self) -> Bool[Any, "image point"]:
        """Marks each image's real points."""
        return self.real & (self.image == np.arange(self.images)[:, None])

    def take(self, chosen: Any) -> Self:
        names = _PER_POINT + ["observation"] * (self.observation is not None)
        return replace(self, **{name: getattr(self, name)[..., chosen] for name in names})

    def padded(self, size: int) -> Self:
        longer = self.take(np.minimum(np.arange(size), len(self) - 1))
        return replace(longer, real=longer.real & (np.arange(size) < len(self)))

    def enlarged(
        self,
        size: int,
        regressors: int,
        bands: int,
        instruments: int,
        waves: int,
        observations: int,
    ) -> Self:
        """With room for more of everything, in NumPy. The model ignores what is added."""
        points, band = self.padded(size), np.minimum(np.arange(bands), self.bands - 1)
        observation = points.observation
        if observation is None:
            observation = np.minimum(np.arange(size), len(self) - 1)
        return replace(
            points,
            regressors=np.pad(points.regressors, ((0, regressors - len(self.regressors)), (0, 0))),
            level=self.level[band],
            epoch=self.epoch[band],
            wavelength=self.wavelength[band],
            instruments=instruments,
            waves=waves,
            observation=observation if observations else None,
            observations=observations,
        )

    def table(self, quantity: Any, band: int, shape: tuple[int, ...]) -> Float[Any, "image point"]:
        """One band's part of a `quantity`, in the `shape` of its packed data set."""
        xp, size = namespace((self, quantity)), math.prod(shape)
        chosen = self.real & (self.band == band)
        extent = {"minlength": size} if xp is np else {"length": size}
        return xp.bincount(self.place * chosen, xp.where(chosen, quantity, 0), **extent).reshape(
            shape
        )

    def __len__(self) -> int:
        return self.time.shape[-1]


_PER_POINT = [each.name for each in fields(Points)[:12]]


class Measurements(NamedTuple):
    """The points without their mean, divided by their `gain`. `noise` has no heavy tail."""

    value: Float[Any, "lane point"]
    noise: Float[Any, "lane point"]
    outlier_variance: Float[Any, "lane point"]
    gain: Float[Any, "lane point"]

    @property
    def variance(self) -> Any:
        return self.noise + self.outlier_variance


def room_for_observations(count: int) -> int:
    """In four steps to each doubling, so that few sizes compile and little is wasted."""
    step = 2 ** max(count.bit_length() - 3, 4)
    return -(-count // step) * step


def _scaled(data: DataSet) -> tuple[DataSet, Any]:
    xp, data = namespace(data), as_fluxes(data)
    least = xp.where(data.mask, data.error, np.inf).min()
    unit = xp.maximum(xp.where(data.mask, data.value - data.error, 0).max(), least)
    scaled = replace(data, value=data.value / unit, error=data.error / unit)
    return scaled, unit * xp.ones(data.images)


def _level(data: DataSet) -> Any:
    xp, means = namespace(data), image_means(data)[:, 0]
    if data.units == "flux":
        means = -MAG_PER_LOG_FLUX * xp.log(xp.where(means > 0, means, np.nan))
    return xp.where(data.mask.any(axis=1) & (not data.differences), means, np.nan)


def _columns(data: DataSet) -> dict[str, Any]:
    xp, (images, size) = namespace(data), data.time.shape
    image = np.repeat(np.arange(images), size).reshape(images, size)
    return {
        "time": data.time,
        "value": xp.where(data.mask, data.value, 0),
        "error": data.error,
        "real": data.mask,
        "image": image,
        "instrument": data.telescope.astype(int),
        "exposure": _exposures(
            xp.where(data.mask, data.time, np.inf), image * data.telescopes + data.telescope
        ),
        "place": np.arange(images * size),
        "typical_error": data.error,
        "outlier_variance": np.zeros(images * size),
    }


def _exposures(time: Any, group: Any) -> Any:
    """Points of one `group` that share a time are from different exposures."""
    xp, time = namespace((time, group)), time.ravel()
    moment = xp.searchsorted(xp.sort(time), time - SAME_EXPOSURE)
    key = group.ravel() * time.size + moment
    rank = xp.argsort(xp.argsort(key, stable=True))
    return moment + rank - xp.searchsorted(xp.sort(key), key)
