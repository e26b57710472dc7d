"""The Gaussian process's hyperparameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import equinox as eqx
from jaxtyping import Array, Float


class GPParameters(eqx.Module):
    """The hyperparameters of `GP` for one data set. Amplitudes are magnitudes, times are days.

    Attributes:
        amplitude: the source's standard deviation.
        timescale: the damping time of the source's random walk.
        smoothing: the time over which that walk is smoothed, as a share of `timescale`.
            0 gives a damped random walk, and 1 a Matérn-3/2 process.
        response: how strongly each image follows the source; about 1.
        microlensing: the typical change of each image's microlensing in a year.
        microlensing_timescale: how long microlensing keeps its slope.
        wander: the typical change in a year of each image's own random walk, which stands for
            the fastest microlensing and for photometric errors that last for days.
        error_scale: multiplies the error bars of each image and telescope.
        offset: is subtracted from the magnitudes of each image and telescope.
    """

    amplitude: Float[Array, ""]
    timescale: Float[Array, ""]
    smoothing: Float[Array, ""]
    response: Float[Array, " image"]
    microlensing: Float[Array, " image"]
    microlensing_timescale: Float[Array, ""]
    wander: Float[Array, " image"]
    error_scale: Float[Array, "image telescope"]
    offset: Float[Array, "image telescope"]

    def select(self, images: Sequence[int]) -> Self:
        """The parameters of only these images, in this order."""
        rows = list(images)
        return replace(
            self,
            response=self.response[..., rows],
            microlensing=self.microlensing[..., rows],
            wander=self.wander[..., rows],
            error_scale=self.error_scale[..., rows, :],
            offset=self.offset[..., rows, :],
        )
