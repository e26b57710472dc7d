"""What would settle a delay that is not reliable, and the limit that is known meanwhile."""

from collections.abc import Mapping

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay
from jaxdelay._search.choose.progress import Progress
from jaxdelay._search.doubts import IN_THE_POSTERIOR, Doubt, named
from jaxdelay._search.marginals import MODE_DAYS, MODE_SIGMAS

# Rivals, or delays with no overlap, deserve advice from this probability.
_WORTH_ADVICE = 0.01
_MORE_MONITORING = "monitor for longer or more deeply: `jaxdelay forecast` says how much"
_FOR_A_SUPERNOVA = {
    Progress.SUMMED: "resolve the images on a few nights, or give a --template of the supernova",
    Progress.UNSEEN: "keep watching for image {}: `jaxdelay forecast` says when to expect it",
    Progress.RISING: "follow image {} through its peak: `jaxdelay forecast` names the best nights",
    Progress.FOUND_LATE: "add any earlier points, or a --template of the supernova",
}
_MORE_PHOTOMETRY = "add any other bands or nights, or a --template of the supernova"
# A limit holds with this probability.
_SURE = 0.95


def advice(delay: Delay, lens: Lens, progress: Mapping[str, Progress]) -> tuple[str, ...]:
    """`progress` is that of each image of a supernova."""
    if delay.reliable:
        return ()
    name, doubts, steps = f"{delay.first}-{delay.second}", named(delay.doubts), []
    bounds = [x for x in lens.bounds if {x.first, x.second} == {delay.first, delay.second}]
    has_rivals = Doubt.RIVALS in doubts
    if lens.prediction is None and (has_rivals or Doubt.WIDE in doubts):
        steps.append("give the images' --positions, or your lens model with --predicted")
    states = {image: progress[image] for image in (delay.first, delay.second) if progress}
    if not (bounds or (lens.prediction and lens.prediction.images) or Doubt.SINGLE in doubts):
        if _of_the_other_sign(delay) >= _WORTH_ADVICE:
            steps.append(f"give the order of arrival: --prior {name}=0.. or {name}=..0")
        if has_rivals:
            steps.append(f"give bounds from a lens model with --prior {name}=LOW..HIGH")
    if (delay.no_overlap or 0) >= _WORTH_ADVICE:
        steps.append("longer seasons would test the delays at which the curves do not overlap")
    if doubts & (IN_THE_POSTERIOR & ~Doubt.NO_OVERLAP | Doubt.SINGLE | Doubt.TOO_CLOSE):
        fitting = [
            _FOR_A_SUPERNOVA[x].format(k) for k, x in states.items() if x in _FOR_A_SUPERNOVA
        ]
        steps += fitting or [_MORE_PHOTOMETRY if progress else _MORE_MONITORING]
    return tuple(dict.fromkeys(steps))


def limits(delay: Delay, draws: np.ndarray, progress: Mapping[str, Progress]) -> tuple[str, ...]:
    """In words, if one of the pair's images has not been detected. `draws` are of its delay."""
    is_unseen = [progress.get(x) is Progress.UNSEEN for x in (delay.first, delay.second)]
    if sum(is_unseen) != 1:
        return ()
    seen, unseen = (delay.second, delay.first) if is_unseen[0] else (delay.first, delay.second)
    lags = -draws if is_unseen[0] else draws
    earlier = np.mean(lags <= 0)
    side, days = ("came before", -lags) if earlier > _SURE else ("lags", lags)
    text = f"{unseen} has not been seen, which gives a lower limit: it {side} {seen} by at least "
    text += f"{np.quantile(days[days > 0], 1 - _SURE):.0f} d, at {_SURE:.0%}"
    if 0.01 <= earlier <= _SURE:
        text += f", unless it faded before the data began, which has a chance of {earlier:.0%}"
    return (text,)


def _of_the_other_sign(delay: Delay) -> float:
    """The probability outside the main mode, on the far side of 0."""
    assert delay.posterior
    edges, main = np.array(delay.posterior.edges), delay.modes[0]
    middles = (edges[:-1] + edges[1:]) / 2
    outside = np.abs(middles - main.delay) > max(MODE_SIGMAS * main.sigma, MODE_DAYS)
    opposite = sum(mode.weight for mode in delay.modes if mode.delay * main.delay < 0)
    spread = (np.diff(edges) * delay.posterior.density)[outside & (middles * main.delay < 0)].sum()
    return max(opposite, spread)
