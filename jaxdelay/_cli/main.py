"""The `jaxdelay` command. Nothing here imports JAX, so that `--help` is quick."""

import atexit
import functools
import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer

from jaxdelay import __version__
from jaxdelay._cli.batch import batch
from jaxdelay._cli.demo import demo
from jaxdelay._cli.estimate import estimate
from jaxdelay._cli.experiment import experiment
from jaxdelay._cli.forecast import forecast
from jaxdelay._cli.interrupt import ending_on_interrupt
from jaxdelay._cli.predict import predict
from jaxdelay._cli.simulate import simulate
from jaxdelay._cores import usable_cores
from jaxdelay._errors import InputError, printable

# Importing and tracing make millions of objects that all stay alive.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="Measure time delays between the images of a gravitationally lensed quasar.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _with_jax(command: Callable[..., None]) -> Callable[..., None]:
    """JAX is set up only once the options have been read, and were not `--help`."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        configure_jax(every_core=command is experiment)
        command(**options)

    return run


for command in (estimate, batch, predict, forecast, demo, simulate, experiment):
    app.command()(_with_jax(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxdelay {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def configure_jax(every_core: bool) -> None:
    """Set JAX's defaults through its environment, where the user's own settings prevail."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Otherwise Python searches all those objects for cycles, several times, as it exits.
    atexit.register(gc.freeze)
    os.environ.setdefault("JAX_ENABLE_X64", "1")
    # Fits share the cores through threads of their own, which BLAS's would only get in the way of.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if every_core and "host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(usable_cores()))
    from jaxdelay._compiling import cache, hooks

    hooks.run_calls_inline()
    # A folder set to nothing turns the cache off, and a command also works without one.
    if os.environ.get("JAX_COMPILATION_CACHE_DIR") != "":
        with suppress(InputError):
            cache.enable_cache()


def main() -> None:
    # A terminal that cannot show "±" or a file's name must not lose the result.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with ending_on_interrupt():
            app(prog_name="jaxdelay")
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
