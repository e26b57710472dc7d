"""The chance that some images show another source than the rest."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._inference.posterior.line import Line
from jaxdelay._inference.posterior.sampling import Draws, equal_draws

# The prior odds that an image's light curve says nothing about its delay, whatever its error bars.
LOG_ODDS_UNRELATED = np.log(0.02)
_LOG_NEGLIGIBLE_ODDS = np.log(1e-5)
_UNRELATED_DRAWS = 240


def with_unrelated(draws: Draws, lines: Sequence[Line], evidence: Sequence[float]) -> Draws:
    """Curves that do not show one source leave their delay to the prior, and add draws from it."""
    prior = lines[0].surface.prior
    for line, log_factor in zip(lines, evidence, strict=True):
        log_odds = LOG_ODDS_UNRELATED - log_factor
        if log_odds < _LOG_NEGLIGIBLE_ODDS:
            continue
        added = equal_draws(draws.arrivals, draws.weights(prior), _UNRELATED_DRAWS)
        shifts = line.prior_quantiles(_UNRELATED_DRAWS) - line.shift_of(added)
        added = added + np.outer(shifts, line.moving)
        added = added[np.isfinite(prior.cost(added))]
        log_total = np.logaddexp.reduce(draws.log_weights - prior.cost(draws.arrivals) / 2)
        log_each = log_total + log_odds - np.log(_UNRELATED_DRAWS)
        log_weights = np.r_[draws.log_weights, log_each + prior.cost(added) / 2]
        draws = Draws(np.vstack([draws.arrivals, added]), log_weights)
    return draws
