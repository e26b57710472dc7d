"""The signal given all the data, in NumPy. It runs once for a plot or a set of mocks."""

import numpy as np
from jaxtyping import Float

from jaxdelay._estimators.gp.model import Terms


class Smoother:
    """For points in order of `time`, each showing the terms of its row of `loading`."""

    def __init__(
        self,
        terms: Terms,
        time: Float[np.ndarray, " step"],
        loading: Float[np.ndarray, "step term"],
        variance: Float[np.ndarray, " step"],
    ) -> None:
        self.loading = loading.astype(float)
        self.decay = np.exp(-np.diff(time, append=time[-1])[:, None] * terms.rate)
        prior = covariance = np.diag(terms.variance[0])
        self.covariance = np.empty((time.size, *prior.shape))
        self.gain, self.variance = np.empty(loading.shape), np.empty(time.size)
        for step, (shown, decay) in enumerate(zip(self.loading, self.decay, strict=True)):
            column = covariance @ shown
            self.covariance[step] = covariance
            self.variance[step] = max(column @ shown, 0) + variance[step]
            self.gain[step] = column / self.variance[step]
            covariance = covariance - self.gain[step, :, None] * column
            covariance = (covariance - prior) * decay * decay[:, None] + prior

    def means(
        self, values: Float[np.ndarray, "step copy"], chosen: Float[np.ndarray, "step term"]
    ) -> Float[np.ndarray, "step copy"]:
        """The posterior mean of the terms `chosen` at each step, by Bryson and Frazier's method."""
        state = np.zeros((self.loading.shape[1], values.shape[1]))
        means, innovations = np.empty(values.shape), np.empty(values.shape)
        for step, shown in enumerate(self.loading):
            means[step], innovations[step] = chosen[step] @ state, values[step] - shown @ state
            state = (state + self.gain[step, :, None] * innovations[step]) * self.decay[
                step, :, None
            ]
        reach, pull = np.einsum("st,stu->su", chosen, self.covariance), np.zeros_like(state)
        for step in reversed(range(len(values))):
            pull *= self.decay[step, :, None]
            own = innovations[step] / self.variance[step] - self.gain[step] @ pull
            pull += self.loading[step, :, None] * own
            means[step] += reach[step] @ pull
        return means

    def variances(self, chosen: Float[np.ndarray, " term"]) -> Float[np.ndarray, " step"]:
        """The posterior variance of the terms `chosen`."""
        reach, identity = self.covariance @ chosen, np.eye(chosen.size)
        variances, stiffness = reach @ chosen, 0 * identity
        for step in reversed(range(len(reach))):
            shown = self.loading[step]
            passed = (identity - self.gain[step, :, None] * shown) * self.decay[step, :, None]
            stiffness = passed.T @ stiffness @ passed + shown[:, None] * shown / self.variance[step]
            variances[step] -= reach[step] @ stiffness @ reach[step]
        return np.maximum(variances, 0)

    def draws(self, normal: Float[np.ndarray, "step copy"]) -> Float[np.ndarray, "step copy"]:
        """Values from the prior, noise included, made from standard normal numbers."""
        innovations = normal * np.sqrt(self.variance)[:, None]
        state, values = np.zeros((self.loading.shape[1], normal.shape[1])), np.empty(normal.shape)
        for step, shown in enumerate(self.loading):
            values[step] = shown @ state + innovations[step]
            state = (state + self.gain[step, :, None] * innovations[step]) * self.decay[
                step, :, None
            ]
        return values
