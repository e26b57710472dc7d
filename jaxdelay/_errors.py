"""The errors that users are meant to read."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad data or options. The message is one line that names the cause and the remedy."""


class OneCurve(InputError):
    """A file holds a single light curve."""


class TooLarge(InputError):
    """More data than one lens can hold, which may be a table of many."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which is not installed; install jaxdelay's '{extra}' extra: "
            f'pip install ".[{extra}]" in a clone of jaxdelay'
        ) from error


def printable(text: str) -> str:
    """Text on one line, with control characters spelt out so that a terminal cannot obey them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
