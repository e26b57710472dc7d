"""One file per method, each behind the interface in `base`."""

from jaxdelay._estimators.base import Estimator
from jaxdelay._estimators.correlation import DCF, LNDCF
from jaxdelay._estimators.dispersion import DS1, DS24
from jaxdelay._estimators.gp.estimator import GP
from jaxdelay._estimators.nwe import NWE, NWEPlus
from jaxdelay._estimators.nwe_ml import NWEML

ESTIMATORS: dict[str, type[Estimator]] = {
    kind.name: kind for kind in (NWE, NWEPlus, DCF, LNDCF, DS1, DS24, NWEML, GP)
}

__all__ = [
    "DCF",
    "DS1",
    "DS24",
    "ESTIMATORS",
    "GP",
    "LNDCF",
    "NWE",
    "NWEML",
    "Estimator",
    "NWEPlus",
]
