"""Time delays between the images of gravitationally lensed quasars and supernovae.

Names load on first use, so that the command line starts without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

_HOMES = {
    "_compiling.cache": ["enable_cache"],
    "_data.curves": ["DataSet"],
    "_data.prediction": ["Prediction"],
    "_io.positions": ["predict"],
    "_errors": ["InputError"],
    "_workflows.estimate": ["estimate"],
    "_estimators": ["DCF", "DS1", "DS24", "GP", "LNDCF", "NWE", "NWEML", "Estimator", "NWEPlus"],
    "_model.parameters": ["GPParameters"],
    "_model.transient": ["Supernova"],
    "_inference.gradients.influence": ["best_delay", "influence"],
    "_inference.gradients.likelihood": ["LogLikelihood"],
    "_inference.compiled.fit": ["fit"],
    "_inference.compiled.point_table": ["point_table"],
    "_inference.compiled.result": ["FitResult"],
    "_inference.compiled.stack": ["stack"],
    "_inference.delay": ["Delay"],
    "_inference.delay_likelihood": ["DelayLikelihood"],
    "_inference.model": ["Model"],
    "_inference.result": ["Result"],
    "_inference.scan": ["scan_costs"],
    "_search.doubts": ["Doubt"],
    "_io.read": ["read_lens"],
    "_io.results": ["load_results", "save_results"],
    "_data.lens": ["Lens"],
    "_plots.public": ["plot", "plot_influence"],
    "_report.public": ["write_report"],
    "_workflows.forecast.public": ["forecast"],
    "_plots.forecast": ["plot_forecast"],
    "_plots.prediction": ["plot_prediction"],
    "_workflows.survey": ["run_survey"],
}
_SUBMODULES = ("experiments", "numpyro", "simulate")

if TYPE_CHECKING:
    from jaxdelay._compiling.cache import enable_cache
    from jaxdelay._data.curves import DataSet
    from jaxdelay._data.lens import Lens
    from jaxdelay._data.prediction import Prediction
    from jaxdelay._errors import InputError
    from jaxdelay._estimators import DCF, DS1, DS24, GP, LNDCF, NWE, NWEML, Estimator, NWEPlus
    from jaxdelay._inference.compiled.fit import fit
    from jaxdelay._inference.compiled.point_table import point_table
    from jaxdelay._inference.compiled.result import FitResult
    from jaxdelay._inference.compiled.stack import stack
    from jaxdelay._inference.delay import Delay
    from jaxdelay._inference.delay_likelihood import DelayLikelihood
    from jaxdelay._inference.gradients.influence import best_delay, influence
    from jaxdelay._inference.gradients.likelihood import LogLikelihood
    from jaxdelay._inference.model import Model
    from jaxdelay._inference.result import Result
    from jaxdelay._inference.scan import scan_costs
    from jaxdelay._io.positions import predict
    from jaxdelay._io.read import read_lens
    from jaxdelay._io.results import load_results, save_results
    from jaxdelay._model.parameters import GPParameters
    from jaxdelay._model.transient import Supernova
    from jaxdelay._plots.forecast import plot_forecast
    from jaxdelay._plots.prediction import plot_prediction
    from jaxdelay._plots.public import plot, plot_influence
    from jaxdelay._report.public import write_report
    from jaxdelay._search.doubts import Doubt
    from jaxdelay._workflows.estimate import estimate
    from jaxdelay._workflows.forecast.public import forecast
    from jaxdelay._workflows.survey import run_survey

__all__ = [
    "DCF",
    "DS1",
    "DS24",
    "GP",
    "LNDCF",
    "NWE",
    "NWEML",
    "DataSet",
    "Delay",
    "DelayLikelihood",
    "Doubt",
    "Estimator",
    "FitResult",
    "GPParameters",
    "InputError",
    "Lens",
    "LogLikelihood",
    "Model",
    "NWEPlus",
    "Prediction",
    "Result",
    "Supernova",
    "best_delay",
    "enable_cache",
    "estimate",
    "fit",
    "forecast",
    "influence",
    "load_results",
    "plot",
    "plot_forecast",
    "plot_influence",
    "plot_prediction",
    "point_table",
    "predict",
    "read_lens",
    "run_survey",
    "save_results",
    "scan_costs",
    "stack",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES, "__version__"])
