"""What would settle a delay that is not reliable."""

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay
from jaxdelay._search.doubts import Doubt, named
from jaxdelay._search.marginals import MODE_DAYS, MODE_SIGMAS

# Rivals, or delays with no overlap, deserve advice from this probability.
_WORTH_ADVICE = 0.01
_MORE_MONITORING = "monitor for longer or more deeply: `jaxdelay forecast` says how much"
_MORE_PHOTOMETRY = "add any other bands or earlier points, or in Python a template of the supernova"


def advice(delay: Delay, lens: Lens, is_transient: bool) -> tuple[str, ...]:
    if delay.reliable:
        return ()
    name, doubts, steps = f"{delay.first}-{delay.second}", named(delay.doubts), []
    bounds = [x for x in lens.bounds if {x.first, x.second} == {delay.first, delay.second}]
    has_rivals = Doubt.RIVALS in doubts
    if lens.prediction is None and (has_rivals or Doubt.WIDE in doubts):
        steps.append("give the images' --positions, or your lens model with --predicted")
    if not (bounds or (lens.prediction and lens.prediction.images)):
        if _of_the_other_sign(delay) >= _WORTH_ADVICE:
            steps.append(f"give the order of arrival: --prior {name}=0.. or {name}=..0")
        if has_rivals:
            steps.append(f"give bounds from a lens model with --prior {name}=LOW..HIGH")
    if (delay.no_overlap or 0) >= _WORTH_ADVICE:
        steps.append("longer seasons would test the delays at which the curves do not overlap")
    if doubts & (Doubt.UNRELATED | Doubt.RIVALS | Doubt.WIDE):
        steps.append(_MORE_PHOTOMETRY if is_transient else _MORE_MONITORING)
    return tuple(steps)


def _of_the_other_sign(delay: Delay) -> float:
    """The probability outside the main mode, on the far side of 0."""
    assert delay.posterior
    edges, main = np.array(delay.posterior.edges), delay.modes[0]
    middles = (edges[:-1] + edges[1:]) / 2
    outside = np.abs(middles - main.delay) > max(MODE_SIGMAS * main.sigma, MODE_DAYS)
    opposite = sum(mode.weight for mode in delay.modes if mode.delay * main.delay < 0)
    spread = (np.diff(edges) * delay.posterior.density)[outside & (middles * main.delay < 0)].sum()
    return max(opposite, spread)
