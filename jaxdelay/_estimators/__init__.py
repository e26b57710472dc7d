"""A folder for each family of methods, all behind the interface in `base`."""

from jaxdelay._estimators.base import Estimator, Reconstruction
from jaxdelay._estimators.gp import GP
from jaxdelay._estimators.kernel.nwe import NWE, NWEPlus
from jaxdelay._estimators.kernel.nwe_ml import NWEML
from jaxdelay._estimators.kernel.reconstruction import regression_through
from jaxdelay._estimators.pairwise.correlation import DCF, LNDCF
from jaxdelay._estimators.pairwise.dispersion import DS1, DS24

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
    "Reconstruction",
    "regression_through",
]
