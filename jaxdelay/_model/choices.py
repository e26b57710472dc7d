"""From what a user asks for, or a result stores, to the model's source and microlensing."""

import dataclasses
from typing import Any

import jax

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError, import_extra
from jaxdelay._model.parts import (
    Drift,
    KernelMicrolensing,
    KernelSource,
    Level,
    Microlensing,
    Part,
    Quasar,
    Source,
)
from jaxdelay._model.template import is_sncosmo_model
from jaxdelay._model.transient import Chromatic, Steady, Supernova

AUTO = "auto"
SOURCES: dict[str, type[Source]] = {kind.name: kind for kind in (Quasar, Supernova)}
MICROLENSING: dict[str, type[Microlensing]] = {kind.name: kind for kind in (Drift, Level)}
OF_A_TRANSIENT: dict[str, type[Microlensing]] = {kind.name: kind for kind in (Chromatic, Steady)}


class KernelNotStored(InputError):
    """A result was fitted with a kernel that its file could only name."""


def is_auto(choice: Any) -> bool:
    return isinstance(choice, str) and choice == AUTO


def choices_of(lens: Lens) -> tuple[Any, Any]:
    """A lens carries them among the settings of its data sets."""
    settings = {name: x for origin in lens.origins[::-1] for name, x in origin.settings.items()}
    return settings.get("source", AUTO), settings.get("microlensing", AUTO)


def is_transient(lens: Lens) -> bool:
    """Whether a source with a mean has been chosen for it."""
    return parts_of(choices_of(lens)[0])[0].in_flux


def parts_of(source: Any = AUTO, microlensing: Any = AUTO) -> tuple[Source, Microlensing]:
    if source is None or is_auto(source):
        source = Quasar()
    source = _part("source", source, Source, SOURCES, KernelSource)
    if microlensing is None or isinstance(microlensing, bool) or is_auto(microlensing):
        usual = Chromatic if source.in_flux else Drift
        microlensing = usual.name if microlensing else Level.name
    if not source.in_flux:
        return source, _part(
            "microlensing", microlensing, Microlensing, MICROLENSING, KernelMicrolensing
        )
    name = microlensing.name if isinstance(microlensing, Part) else microlensing
    if not (isinstance(name, str) and name in OF_A_TRANSIENT):
        raise InputError(
            f"a supernova's microlensing is {' or '.join(OF_A_TRANSIENT)}; give one of those, or "
            "source='quasar' if it is no supernova"
        )
    return source, OF_A_TRANSIENT[name]()


def _part(role: str, choice: Any, base: type, named: dict[str, Any], with_kernel: type) -> Any:
    if isinstance(choice, base):
        return choice
    if isinstance(choice, str) and choice in named:
        return named[choice]()
    if isinstance(choice, dict) and choice.keys() == {"mean", "phase"} and base is Source:
        return Supernova(**choice)
    if is_sncosmo_model(choice) and base is Source:
        return Supernova(choice)
    if isinstance(choice, dict):
        choice = _rebuilt(choice, role)
    if hasattr(choice, "transition_matrix") and not isinstance(choice, type):
        import_extra("tinygp", "tinygp")
        from jaxdelay._model.quasisep import Quasiseparable

        with jax.ensure_compile_time_eval():
            kernel = Quasiseparable(choice)
            if not kernel.is_covariance():
                raise InputError(f"the {role}'s kernel is no covariance; check its numbers")
        return with_kernel(kernel)
    raise InputError(
        f"the {role} is {choice!r}; use {', '.join(named)}, or a kernel of tinygp.kernels.quasisep"
    )


def description(part: Part) -> Any:
    """What a result stores: a name, a template, or the classes and numbers of a kernel."""
    if isinstance(part, Supernova):
        return part.description()
    kernel = getattr(part, "kernel", None)
    return part.name if kernel is None else _described(kernel.template)


def _described(kernel: Any) -> Any:
    if not dataclasses.is_dataclass(kernel):
        simple = jax.numpy.isscalar(kernel) and not jax.numpy.iscomplexobj(kernel)
        return float(kernel) if simple else None
    fields = {
        each.name: _described(getattr(kernel, each.name)) for each in dataclasses.fields(kernel)
    }
    return {"kernel class": f"{type(kernel).__module__}.{type(kernel).__name__}", **fields}


def _rebuilt(described: Any, role: str) -> Any:
    """Only tinygp's own classes are made, so a stored file can run no other code."""
    if not isinstance(described, dict):
        return described
    fields = dict(described)
    module, _, name = str(fields.pop("kernel class", "")).rpartition(".")
    if module == "tinygp.kernels.quasisep" and None not in fields.values():
        quasisep = import_extra(module, "tinygp")
        kind = getattr(quasisep, name, None)
        if isinstance(kind, type) and issubclass(kind, quasisep.Quasisep):
            return kind(**{key: _rebuilt(value, role) for key, value in fields.items()})
    raise KernelNotStored(f"a result cannot hold the kernel {name}; give it again as {role}=")
