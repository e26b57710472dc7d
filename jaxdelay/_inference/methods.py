"""From a method's name to its estimators, and from estimators to stored settings and back."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from jaxdelay._data.fluxes import in_flux
from jaxdelay._data.lens import Lens, without_sums
from jaxdelay._errors import InputError
from jaxdelay._estimators import ESTIMATORS, Estimator
from jaxdelay._inference.ownership import check_result
from jaxdelay._inference.result import Result, is_of_transient
from jaxdelay._model.choices import choices_of, is_auto, is_transient, parts_of
from jaxdelay._model.record import stored_choices
from jaxdelay._model.template import is_sncosmo_model
from jaxdelay._model.transient import Supernova
from jaxdelay._search.choose.kind import kind_of_source

Method = str | Estimator | Sequence[Estimator]
SETTINGS = ("bandwidth", "bin_size", "decorrelation", "nu")
# These choose the parts of gp's model, and hold for the whole lens.
CHOICES = ("source", "microlensing")


def kind_of(name: str) -> type[Estimator]:
    if name not in ESTIMATORS:
        raise InputError(f"there is no method {name!r}; use one of {', '.join(ESTIMATORS)}")
    return ESTIMATORS[name]


def named_methods(name: str) -> list[str]:
    return list(ESTIMATORS) if name == "all" else [kind_of(name).name]


def check_settings(settings: Mapping[str, Any]) -> None:
    # Whether a microlensing suits the source shows only once that is known.
    parts_of(settings.get("source"))
    for name in settings:
        if name not in SETTINGS + CHOICES:
            raise InputError(f"there is no setting {name!r}; use {', '.join(SETTINGS + CHOICES)}")
        for value in settings[name] if isinstance(settings[name], list) else [settings[name]]:
            for kind in ESTIMATORS.values():
                kind._configured({name: value})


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


def with_choices(lens: Lens, source: Any, microlensing: Any) -> Lens:
    # It is tabulated once, and the user may change it later.
    source = Supernova(source) if is_sncosmo_model(source) else source
    chosen = zip(CHOICES, (source, microlensing), strict=True)
    return with_settings(lens, {name: choice for name, choice in chosen if not is_auto(choice)})


def with_recognised_source(lens: Lens) -> tuple[Lens, bool]:
    """A supernova's curves get that source, unless one was chosen; and whether that was close."""
    if not is_auto(choices_of(lens)[0]):
        return lens, False
    is_supernova, is_close = kind_of_source(lens)
    return with_settings(lens, {"source": Supernova.name} if is_supernova else {}), is_close


def for_source(lens: Lens) -> Lens:
    """The data sets that gp fits: for a transient, all bands, in flux."""
    return in_flux(lens) if is_transient(lens) else without_sums(lens)


def estimators_for(method: Method, lens: Lens) -> list[Estimator]:
    """One estimator per data set. A name takes its settings from each data set's origin."""
    if isinstance(method, str):
        estimators = [kind_of(method)._configured(origin.settings) for origin in lens.origins]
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
    for estimator in estimators:
        estimator._check_searchable()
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


def fitted_lens(lens: Lens, result: Result) -> Lens:
    """The lens as `result` saw it: without the points that it left out, and for its source."""
    lens = lens.without([x for x in result.excluded if x not in lens.excluded], missing_ok=True)
    if not is_of_transient(result):
        return without_sums(lens)
    return for_source(with_choices(lens, *stored_choices(result.datasets[0].settings)))


def as_fitted(
    lens: Lens, estimators: Sequence[Estimator], result: Result
) -> tuple[Lens, list[Estimator]]:
    """The same with an estimator for each data set, of which a transient may have more."""
    fitted = fitted_lens(lens, result)
    return fitted, [*estimators, *[estimators[0]] * (len(fitted.datasets) - len(estimators))]


def fitted_estimators(lens: Lens, result: Result) -> list[Estimator]:
    """The estimators that gave `result`. It must come from this lens."""
    check_result(lens, result)
    both = zip(result.datasets, lens.datasets, strict=True)
    return [kind_of(result.method)._restored(record.settings, data) for record, data in both]
