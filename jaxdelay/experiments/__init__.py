"""Experiments: many simulated data sets, each measured by one or more methods."""

from jaxdelay.experiments._config import ExperimentConfig, load_config
from jaxdelay.experiments._result import ExperimentResult
from jaxdelay.experiments._run import run_experiment

__all__ = ["ExperimentConfig", "ExperimentResult", "load_config", "run_experiment"]
