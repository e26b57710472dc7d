"""NUTS in all of a model's parameters. Times include the warm-up, and a first run's compiling."""

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import jaxdelay
from jaxdelay._cli.main import configure_jax
from jaxdelay.numpyro import sample_lens
from suite.accuracy.samplers import against, six_band_double
from suite.data import DATA
from suite.processes import call, scratch
from suite.timing import once

WARM_UP = 150
LENSES = {
    "J1206": lambda: jaxdelay.read_lens(DATA / "lenses/J1206_Eulaers2013.rdb"),
    "WG0214": lambda: jaxdelay.read_lens(DATA / "campaigns/WG0214_WFI.csv"),
    "six bands": lambda: six_band_double(0),
}


def sample(name, draws, seed):
    """The effective draws a second, and the cells of a row."""
    configure_jax(every_core=False)
    lens = LENSES[name]()
    result = jaxdelay.estimate(lens)
    model = jaxdelay.Model(lens, result)
    kernel = NUTS(lambda: sample_lens(model))
    mcmc = MCMC(kernel, num_warmup=WARM_UP, num_samples=draws, progress_bar=False)

    def delays():
        mcmc.run(jax.random.key(seed))
        return np.asarray(mcmc.get_samples()["delay"])

    delay, timing = once(delays)
    again = once(delays)[1]
    effective = float(effective_sample_size(delay[None]).min())
    shift, ratio = against(result, delay.mean(axis=0), delay.std(axis=0))
    return effective / timing.wall, (
        f"{model.size} | {'correlation' in model.parameters} | {shift:.2f} σ | {ratio:.2f} "
        f"| {mcmc.get_extra_fields()['diverging'].sum()} | {effective:.0f} "
        f"| {effective / again.wall:.1f}"
    )


def rates(count, seed, old, names=tuple(LENSES)):
    print(
        "| lens | parameters | shared noise | shift from `estimate` | ratio of widths "
        "| divergences | effective draws | a second, once compiled | with compiling |"
    )
    with scratch() as folder:
        for name in names:
            rate, cells = call(sample, name, count, seed, cache=folder / "ours")
            print(f"| {name} | {cells} | {rate:.1f} |")
            if old:
                theirs, cells = call(sample, name, count, seed, cache=folder / "old", checkout=old)
                print(f"| the old checkout | {cells} | {theirs:.1f}; ratio {rate / theirs:.2f}x |")
