"""What a release promises: names, signatures and flags may be added, but never changed."""

import ast
import dataclasses
import enum
import graphlib
import inspect
from pathlib import Path

import typer

import jaxdelay
from jaxdelay._cli.main import app

PINNED = Path(__file__).parent / "fixtures/public_surface.txt"
PACKAGE = Path(jaxdelay.__file__).parent
# A module may import only from its own line and from later ones.
LAYERS = [
    {"_cli"},
    {"_plots", "_report", "numpyro"},
    {"experiments", "_workflows", "_wording"},
    {"_execution"},
    {"_io"},
    {"_inference"},
    {"_estimators"},
    {"_search"},
    {"_model", "_geometry"},
    {"simulate"},
    {"_data", "_calls", "_batching", "_compiling", "_cores", "_errors"},
]
# The place of `**options` means nothing to a caller, and moves with each new keyword.
RELEASED_PLACES = {"jaxdelay.run_survey": 9, "jaxdelay.forecast": 16}


def parameter_lines(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if not parameter.name.startswith("_") and parameter.name != "self":
            where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
            if parameter.kind is parameter.VAR_KEYWORD:
                where = RELEASED_PLACES.get(name, place)
            plain = isinstance(parameter.default, str | float | int | tuple | None)
            default = "" if parameter.default is parameter.empty else " = an object"
            default = f" = {parameter.default!r}" if plain else default
            yield f"{name}({where}: {parameter.name}{default})"


def surface():
    for module in (jaxdelay, jaxdelay.simulate, jaxdelay.experiments, jaxdelay.numpyro):
        for name in module.__all__:
            item, name = getattr(module, name), f"{module.__name__}.{name}"
            if not callable(item) or item is jaxdelay.InputError:
                yield name
                continue
            if isinstance(item, enum.EnumType):
                yield from (f"{name}.{member.name} = {member.value}" for member in item)
                continue
            yield from parameter_lines(name, item.__init__ if inspect.isclass(item) else item)
            for member, value in vars(item).items() if inspect.isclass(item) else ():
                if isinstance(value, property) and not member.startswith("_"):
                    yield f"{name}.{member}"
                elif inspect.isroutine(value) and not member.startswith("_"):
                    yield from parameter_lines(f"{name}.{member}", getattr(item, member))
            for field in dataclasses.fields(item) if dataclasses.is_dataclass(item) else ():
                if not field.name.startswith("_"):
                    yield f"{name}.{field.name}"
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"jaxdelay {name} {flag}" for option in command.params for flag in option.opts)


def test_the_public_surface_is_the_pinned_one():
    found, pinned = set(surface()), set(PINNED.read_text().splitlines())
    assert not pinned - found, "this breaks programs written against a release"
    assert not found - pinned, f"if these are meant for users, add them to {PINNED.name}"


def test_imports_run_one_way():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxdelay."):
                other = node.module.split(".")[1]
                assert depth[other] >= depth[own], f"{path.name} imports {node.module}"
                assert (own, other) != ("_estimators", "simulate")


def test_inference_has_no_circle_of_imports_even_for_types():
    imports = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): [
            node.module
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
        ]
        for path in (PACKAGE / "_inference").rglob("*.py")
    }
    assert "jaxdelay._inference.result" in graphlib.TopologicalSorter(imports).static_order()
