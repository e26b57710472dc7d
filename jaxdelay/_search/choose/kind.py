"""Quasar or supernova: by a quick look, or by their evidence where that leaves doubt."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from jaxdelay._calls import FAILURES, serving
from jaxdelay._data.constants import YEAR
from jaxdelay._data.fluxes import in_flux
from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import has_sums
from jaxdelay._data.transients import quick_look, shines_on
from jaxdelay._model.points import Points
from jaxdelay._search.choose.lens import choose
from jaxdelay._search.optimiser import TOLERANCE
from jaxdelay._search.quasar import QuasarLikelihood
from jaxdelay._search.transient import TransientLikelihood

# In -2 log evidence. Both fits are rough, and neither model is the whole truth.
_CLOSE = 10.0
# Years of data would show a true supernova far more clearly, so it must lead by this much more.
_OVER_YEARS = 25.0
# A quasar's fit may be as lively as it likes, but few quasars change by more magnitudes in a month.
_USUAL_CHANGE = 0.06
_CHANGE_SCATTER = 0.35


class Kind(NamedTuple):
    is_transient: bool
    is_close: bool = False


def kind_of_source(lens: Lens) -> Kind:
    if has_sums(lens.datasets):
        return Kind(not shines_on(lens))
    look = quick_look(lens)
    if look.is_sure or not all(data.has_errors for data in lens.datasets):
        return Kind(look.is_transient)
    try:
        with serving():
            lead = _lead_of_transient(replace(lens, sparse=()))
    except FAILURES:
        # What was asked for suits only one kind.
        return Kind(look.is_transient)
    if not look.is_transient and max(np.ptp(x.time[x.mask]) for x in lens.datasets) > 2 * YEAR:
        lead -= _OVER_YEARS
    return Kind(look.is_transient, True) if abs(lead) < _CLOSE else Kind(bool(lead > 0))


@np.errstate(all="ignore")
def _lead_of_transient(lens: Lens) -> float:
    """In -2 log evidence. The quasar may take the supernova's delays, or none."""
    told = (replace(x, settings=x.settings | {"source": "supernova"}) for x in lens.origins)
    fluxes = in_flux(replace(lens, origins=tuple(told)))
    transient = cast(TransientLikelihood, choose(fluxes).likelihood)
    weighed, fit = transient.known or transient.fit_freely()
    quasar, unrelated = cast(QuasarLikelihood, choose(lens).likelihood).fit_unrelated()
    fitted = min(unrelated, quasar.refit(fit.anchor, unrelated, TOLERANCE), key=lambda x: x.cost)
    of_quasar = fitted.cost - sum(_units(x.model.points) for x in quasar.sources)
    excess = np.log(quasar.monthly_change(fitted) / _USUAL_CHANGE).clip(0)
    of_quasar += (excess / _CHANGE_SCATTER) ** 2
    return of_quasar - (fit.total - _units(weighed.model.points))


def _units(points: Points) -> float:
    """What the unit of its values adds to a cost. One model has magnitudes, and one fluxes."""
    return 2 * np.log(points.error).sum()
