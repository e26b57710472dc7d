"""From a method's name to its estimators, and from estimators to stored settings and back."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import ESTIMATORS, GP, NWE, Estimator
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._inference.result import Result

Method = str | Estimator | Sequence[Estimator]
SETTINGS = ("bandwidth", "bin_size", "decorrelation", "nu")


def kind_of(name: str) -> type[Estimator]:
    if name not in ESTIMATORS:
        raise InputError(f"there is no method {name!r}; use one of {', '.join(ESTIMATORS)}")
    return ESTIMATORS[name]


def named_methods(name: str) -> list[str]:
    return list(ESTIMATORS) if name == "all" else [kind_of(name).name]


def check_settings(settings: Mapping[str, Any]) -> None:
    for name in settings:
        if name not in SETTINGS:
            raise InputError(f"there is no setting {name!r}; use {', '.join(SETTINGS)}")
        for value in settings[name] if isinstance(settings[name], list) else [settings[name]]:
            for kind in ESTIMATORS.values():
                _built(kind, {name: value})


def with_settings(lens: Lens, settings: Mapping[str, Any]) -> Lens:
    """The lens with these estimator settings. A list holds one value for each data set."""
    origins = list(lens.origins)
    for name, value in settings.items():
        values = value if isinstance(value, list) else [value] * len(origins)
        if len(values) != len(origins):
            raise InputError(
                f"--{name.replace('_', '-')} has {len(values)} values for {len(origins)} data "
                "sets; give one value, or one for each"
            )
        for index, own in enumerate(values):
            check_settings({name: own})
            changed = origins[index].settings | {name: own}
            origins[index] = dataclasses.replace(origins[index], settings=changed)
    return dataclasses.replace(lens, origins=tuple(origins))


def estimators_for(method: Method, lens: Lens) -> list[Estimator]:
    """One estimator per data set. A name takes its settings from each data set's origin."""
    if isinstance(method, str):
        estimators = [_built(kind_of(method), origin.settings) for origin in lens.origins]
    elif isinstance(method, Estimator):
        estimators = [method] * len(lens.datasets)
    else:
        estimators = [*method] if isinstance(method, list | tuple) else []
    kinds = {type(estimator) for estimator in estimators}
    if (
        len(estimators) != len(lens.datasets)
        or len(kinds) != 1
        or not isinstance(estimators[0], Estimator)
    ):
        raise InputError(
            "give a method's name, an estimator such as NWE(), or estimators of one kind, "
            f"one for each of the {len(lens.datasets)} data sets"
        )
    if any(isinstance(e, GP) and e.parameters is not None for e in estimators):
        raise InputError("estimate fits gp's parameters itself; for fixed ones use scan_costs")
    if estimators[0].needs_errors:
        check_errors(lens, estimators[0].name)
    return estimators


def check_errors(lens: Lens, purpose: str) -> None:
    for data, origin in zip(lens.datasets, lens.origins, strict=True):
        if not data.has_errors:
            others = ", ".join(name for name, kind in ESTIMATORS.items() if not kind.needs_errors)
            raise InputError(
                f"{origin.name} has no error column, which {purpose} needs; add one, name it with "
                f"--column, or use a --method that needs none: {others}"
            )


def stored_settings(estimator: Estimator) -> dict[str, Any]:
    """The estimator's settings as plain numbers, text and lists."""
    if not isinstance(estimator, GP):
        return _plain_fields(estimator)
    added = np.asarray(estimator.outlier_variance)
    outliers = [[int(i), int(k), float(added[i, k])] for i, k in np.argwhere(added > 0)]
    shared = [np.trim_zeros(row, "b").tolist() for row in np.asarray(estimator.shared_error)]
    return {**_plain_fields(estimator.parameters), "outliers": outliers, "shared_error": shared}


def fitted_estimators(lens: Lens, result: Result) -> list[Estimator]:
    """The estimators that gave `result`. It must come from this lens."""
    points = [tuple(np.sum(data.mask, axis=1).tolist()) for data in lens.datasets]
    if lens.images != result.images or points != [record.points for record in result.datasets]:
        raise InputError("the result is not from this lens; give the lens that was estimated")
    estimators = []
    for data, record in zip(lens.datasets, result.datasets, strict=True):
        settings = dict(record.settings)
        if result.method == GP.name:
            added = np.zeros(data.time.shape)
            for image, point, variance in settings["outliers"]:
                added[image, point] = variance
            shared = np.zeros(data.time.shape)
            for image, errors in enumerate(settings["shared_error"]):
                shared[image, : len(errors)] = errors
            names = [field.name for field in dataclasses.fields(GPParameters)]
            values: list[Any] = [np.array(settings[name]) for name in names]
            parameters = GPParameters(*values)
            settings = {"parameters": parameters, "outlier_variance": added, "shared_error": shared}
        estimators.append(_built(kind_of(result.method), settings))
    return estimators


def for_images(estimator: Estimator, images: Sequence[int]) -> Estimator:
    """The estimator for a selection of its data set's images."""
    if not isinstance(estimator, GP) or estimator.parameters is None:
        return estimator
    per_point = estimator.outlier_variance, estimator.shared_error
    rows = list(images)
    return GP(estimator.parameters.select(rows), *(np.asarray(each)[rows] for each in per_point))


def _built(kind: type[Estimator], settings: Mapping[str, Any]) -> Estimator:
    names = {field.name for field in dataclasses.fields(kind)}
    if settings.get("bandwidth") == "cv" and not issubclass(kind, NWE):
        names -= {"bandwidth"}
    return kind(**{name: value for name, value in settings.items() if name in names})


def _plain_fields(module: Any) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(module) if not field.name.startswith("_")]
    return {name: np.asarray(getattr(module, name)).tolist() for name in names}
