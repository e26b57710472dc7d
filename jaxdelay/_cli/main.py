"""The `jaxdelay` command. Nothing here imports JAX, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from jaxdelay import __version__
from jaxdelay._cli.batch import batch
from jaxdelay._cli.demo import demo
from jaxdelay._cli.estimate import estimate
from jaxdelay._cli.experiment import experiment
from jaxdelay._cli.simulate import simulate
from jaxdelay._errors import InputError, printable

app = typer.Typer(
    help="Measure time delays between the images of a gravitationally lensed quasar.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (estimate, batch, demo, simulate, experiment):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxdelay {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    configure_jax(every_core=context.invoked_subcommand in ("batch", "experiment"))


def configure_jax(every_core: bool) -> None:
    """Set JAX's defaults through its environment, where the user's own settings prevail."""
    from platformdirs import user_cache_path

    os.environ.setdefault("JAX_ENABLE_X64", "1")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = user_cache_path("jaxdelay", ensure_exists=True)
        except OSError:
            folder = None
        if folder and os.access(folder, os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    if every_core and "host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(cores or 1))


def main() -> None:
    # A terminal that cannot show "±" or a file's name must not lose the result.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="jaxdelay")
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
