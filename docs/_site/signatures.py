"""Equinox makes each module a dataclass, which the API pages must know to show its arguments."""

import equinox as eqx
import griffe


class EquinoxModules(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        if not cls.bases or not issubclass(griffe.dynamic_import(cls.path), eqx.Module):
            return
        marker = griffe.ExprName("dataclasses.dataclass")
        cls.decorators.append(griffe.Decorator(marker, lineno=None, endlineno=None))
        for name, field in cls.attributes.items():
            if name.startswith("_"):
                cls.del_member(name)
            elif getattr(field.value, "canonical_path", None) == "equinox.field":
                field.value.function = griffe.ExprName("dataclasses.field")
