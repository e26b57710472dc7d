"""Whole commands on whatever device JAX finds, with simulated lenses alone.

This process leaves the device alone, since JAX would take most of a GPU's memory for it.
"""

import re

from jaxdelay.experiments._config import config_path
from suite.processes import batch, command, python, scratch
from suite.simulators.tables import write_table

EXPERIMENT = "rubin_cadences"
DEVICE = "import jax; x = jax.devices()[0]; print(jax.__version__, 'on', x, f'({x.device_kind})')"


def commands(count, seed):
    print("JAX", *python(DEVICE).lines)
    with scratch() as folder:
        table, config, cache = folder / "lenses.csv", folder / "config.toml", folder / "cache"
        write_table([table], [2] * count, seed)
        for state in ("cold", "warm"):
            each = batch(folder / "out.csv", table, cache=cache).time.per(count)
            print(f"a lens in a batch of {count} six-band doubles, {state}: {each}")
        text = config_path(EXPERIMENT).read_text("utf-8")
        config.write_text(re.sub(r"(?<=sets_per_cell = )\d+", str(count), text), "utf-8")
        for state in ("cold", "warm"):
            taken = command("experiment", config, "--out", folder / state, cache=cache).time
            print(f"the experiment {EXPERIMENT}, with {count} data sets a cell, {state}: {taken}")
