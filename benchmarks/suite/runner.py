"""The command line of every script. It imports a part only to run it, once JAX is set up."""

import argparse
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from jaxdelay._cli.main import configure_jax


class Part:
    """`target` is "module.function". The command line may replace a `count`, `seed` or `old`.

    A `plain` part has JAX as a library's user does, with no cache, and not as the command has it.
    """

    def __init__(self, target, purpose, plain=False, **arguments):
        self.target, self.purpose, self.plain, self.arguments = target, purpose, plain, arguments

    def __str__(self):
        taken = {x: self.arguments[x] for x in ("count", "seed", "old") if x in self.arguments}
        shown = [f"--{x}" if value is None else f"--{x} {value}" for x, value in taken.items()]
        return self.purpose + (f" [{' '.join(shown)}]" if shown else "")

    def run(self, package, options):
        if self.plain:
            os.environ.update(JAX_ENABLE_X64="1", JAX_ENABLE_COMPILATION_CACHE="0")
        else:
            configure_jax(every_core=False)
        module, function = self.target.split(".")
        getattr(import_module(f"suite.{package}.{module}"), function)(**self.arguments | options)


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def checkout(text):
    # Otherwise the installed jaxdelay would be timed in its place.
    if not Path(text, "jaxdelay/__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} holds no jaxdelay/")
    return Path(text).resolve()


def parse(description, parts, usual):
    """The names of the parts to run, and the options that were given."""
    listing = [f"{'*' if name in usual else ' '} {name:23}{part}" for name, part in parts.items()]
    parser = argparse.ArgumentParser(
        description=description,
        epilog="\n".join(["parts, [with their options and defaults]:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, those with a *")
    parser.add_argument("--count", type=positive, metavar="N", help="of lenses, unless a part says")
    parser.add_argument("--seed", type=int, metavar="N", help="of the simulations")
    parser.add_argument("--old", type=checkout, metavar="CHECKOUT", help="to compare the time with")
    options = vars(parser.parse_args())
    names = options.pop("parts", None) or usual
    if unknown := [name for name in names if name not in parts]:
        parser.error(f"there is no part {unknown[0]}; --help lists them")
    if unused := [x for x in options if not any(x in parts[name].arguments for name in names)]:
        parser.error(f"none of these parts takes --{unused[0]}; --help shows which do")
    return names, options


def run(description, package, parts, usual=None, apart=False):
    """Parts that are kept `apart` have a process each, so that none warms or sets up another."""
    names, options = parse(description, parts, usual or list(parts))
    sys.stdout.reconfigure(line_buffering=True)
    for name in names:
        own = {x: value for x, value in options.items() if x in parts[name].arguments}
        if apart and len(names) > 1:
            flags = [f"--{x}={value}" for x, value in own.items()]
            subprocess.run([sys.executable, sys.argv[0], name, *flags], check=True)
        else:
            print(f"# {name}")
            parts[name].run(package, own)
