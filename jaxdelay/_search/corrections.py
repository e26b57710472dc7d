"""A model's slow correction, computed at a few nodes and interpolated between them.

It is nearly a sum over the pairs of a function of each one's lag. So it is kriged, with a kernel
that is such a sum, and a smaller term for the rest.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace, product
from jaxdelay._model.priors import restricted
from jaxdelay._model.solver import Arrivals
from jaxdelay._search import control
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.pairs import lags_of, pairs_of
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.slices import Lines
from jaxdelay._search.weights import NOTHING, Draws, normalised, resampled

# A lag counts as the inverse hyperbolic sine of its change, in units of this many errors.
_SMOOTH_SIGMAS = 2.0
_KERNEL_LENGTH = 2.0
_JOINT_SHARE = 0.3
_ROUGH_SHARE = 3e-4
# A slope goes on past the nodes, or it would cut off a tail. It fades beyond this many errors.
_SLOPE_SIGMAS = 8.0
# Nodes are drawn from the posterior at this multiple of its variance.
_WIDENING = 2.0
# The nodes suffice once they foresee the log weights at new ones this well.
_TOLERATED_MISS = 0.4
# A failed correction must not swamp its neighbours.
_LARGEST = 1e4


class Nodes(NamedTuple):
    """Arrival times, with the fit that gave each its quick cost, and the correction of that."""

    arrival: Arrivals
    mode: Int[Any, " node"]
    quick: Float[Any, " node"]
    value: Float[Any, " node"]
    used: Bool[Any, " node"]

    def computed(self, likelihood: Likelihood, fits: Fitted) -> Self:
        """Where the mode is -1, the quick cost needs no correction."""

        def correction(node: Nodes) -> Any:
            return likelihood.correction(control.take(fits, node.mode), node.arrival, node.quick)

        value = control.each(correction, self, self.used & (self.mode >= 0), 0.0)
        return self._replace(value=namespace(value).nan_to_num(value).clip(-_LARGEST, _LARGEST))

    def in_room_for(self, most: int | None) -> Self:
        used, nodes = control.kept(self.used, self, most)
        return nodes._replace(used=used)


class Corrections(NamedTuple):
    """The first node is the leader, whose quick cost is exact. `sigma` is each pair's error."""

    nodes: Nodes
    sigma: Float[Any, " pair"]
    is_settled: Any

    @classmethod
    def none(cls, prior: DelayPrior, lines: Lines, rounds: int) -> Self:
        """With room to be refined so many times."""
        xp = namespace(lines.anchor)
        zero = xp.zeros(1)
        leader = Nodes(lines.anchor[None], xp.full(1, -1), zero, zero, xp.ones(1, bool))
        nodes = leader.in_room_for(1 + rounds * _nodes_in_a_round(prior))
        of_lines = lines.tight * lines.sigmas(prior) ** 2
        variances = lines.parts(pairs_of(prior.images)) * of_lines[:, None]
        return cls(nodes, xp.sqrt(variances.sum(axis=0)).clip(1e-6), xp.array(False))

    def refined(
        self,
        likelihood: Likelihood,
        prior: DelayPrior,
        fits: Fitted,
        draws: Draws,
        temperature: Any,
    ) -> Self:
        """With more nodes, from among the draws."""
        xp, expected = namespace(draws.cost), self.at(draws.arrival)
        cost = (draws.cost + expected) / (_WIDENING * temperature)
        log_weights = draws.log_volume - (cost + prior.cost(draws.arrival, bounded=False)) / 2
        is_node = (draws.arrival[:, None, 1] == self.nodes.arrival[:, 1]).any(axis=1)
        weights = normalised(xp.where(is_node, NOTHING, log_weights))
        chosen = resampled(weights, _nodes_in_a_round(prior))
        is_new = xp.diff(chosen, prepend=-1) > 0
        every = Nodes(draws.arrival, draws.mode, draws.cost, expected, None)
        foreseen = control.take(every, chosen)
        new = foreseen._replace(used=is_new).computed(likelihood, fits)

        misses = (new.value - foreseen.value) / (2 * temperature)
        is_settled = xp.mean(misses**2, where=is_new) < _TOLERATED_MISS**2
        room = None if xp is np else self.nodes.used.size
        nodes = control.concatenate(self.nodes, new).in_room_for(room)
        return self._replace(nodes=nodes, is_settled=is_settled)

    def at(self, arrivals: Arrivals) -> Float[Any, " trial"]:
        xp, nodes = namespace(arrivals), self.nodes

        def interpolated() -> Any:
            among = self._kernel(nodes.arrival) + _ROUGH_SHARE * np.eye(nodes.used.size)
            weights = xp.linalg.solve(restricted(among, nodes.used), nodes.used * nodes.value)
            return product(self._kernel(arrivals), weights)

        return control.cond(nodes.used.sum() > 1, interpolated, xp.zeros(len(arrivals)))

    def _kernel(self, arrivals: Arrivals) -> Float[Any, "trial node"]:
        xp = namespace(arrivals)

        def in_sigmas(arrivals: Arrivals) -> Float[Any, "pair trial"]:
            return lags_of(arrivals - self.nodes.arrival[0]) / self.sigma[:, None]

        def warped(change: Any) -> Any:
            return xp.arcsinh(change / _SMOOTH_SIGMAS) / _KERNEL_LENGTH

        def sloping(change: Any) -> Any:
            return change * xp.exp(-((change / _SLOPE_SIGMAS) ** 2) / 2)

        def matern(distance: Any) -> Any:
            return (1 + distance) * xp.exp(-distance)

        trials, nodes = in_sigmas(arrivals), in_sigmas(self.nodes.arrival)
        apart = xp.abs(warped(trials)[:, :, None] - warped(nodes)[:, None])
        joint = matern(xp.sqrt((apart**2).mean(axis=0)))
        slope = product(sloping(trials).T, sloping(nodes)) / len(nodes)
        return (1 - _JOINT_SHARE) * matern(apart).mean(axis=0) + _JOINT_SHARE * joint + slope


def _nodes_in_a_round(prior: DelayPrior) -> int:
    """At least as many as a quadratic in the delays has terms."""
    return max(8, 3 * prior.images, prior.images * (prior.images + 1) // 2)
