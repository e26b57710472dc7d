"""A value and gradient of `Model` in all its parameters, against tinygp on the same states."""

import jax
import jax.numpy as jnp
import numpy as np
from tinygp import GaussianProcess
from tinygp.kernels import quasisep

import jaxdelay
from suite.data import DATA
from suite.timing import once

LENSES = "J1206_Eulaers2013.rdb", "HE0435_Bonvin2016.rdb"


class Exponentials(quasisep.Quasisep):
    """Two of the source, and two of each image. A coordinate is a time and an image."""

    variance: jax.Array
    rate: jax.Array

    def coord_to_sortable(self, point):
        return point[0]

    def design_matrix(self):
        return jnp.diag(-self.rate)

    def stationary_covariance(self):
        return jnp.diag(self.variance)

    def observation_model(self, point):
        owner = np.arange(self.rate.size) // 2 - 1
        return 1.0 * ((owner < 0) | (owner == point[1]))

    def transition_matrix(self, earlier, later):
        return jnp.diag(jnp.exp(-self.rate * (later[0] - earlier[0])))


def by_tinygp(model, parameters):
    """The model's own parameters and calibration, with tinygp as the solver."""
    source, p, *_ = model._sources[0].fitted(parameters)
    emitted = source.emitted(p, jnp.pad(parameters["delay"], (1, 0))[None])
    seen, order = source.measurements(p, emitted), jnp.argsort(emitted[0])
    terms = jnp.vstack([each.values.reshape(-1, 4) for each in source.processes(p)])
    process = GaussianProcess(
        Exponentials(terms[:, :2].ravel(), terms[:, 2:].ravel()),
        (emitted[0, order], source.points.image[order]),
        diag=seen.variance[0, order],
        assume_sorted=True,
    )
    return process.log_probability(seen.value[0, order]) - jnp.log(seen.gain).sum()


def compiled(function, model):
    """A call of the value and gradient, and the CPU seconds that it took to compile."""
    jax.clear_caches()
    slope = jax.jit(jax.value_and_grad(function, 1))
    program, timing = once(lambda: slope.lower(model, model.parameters).compile())
    return lambda: program(model, model.parameters), timing.cpu


def beside_tinygp(count):
    print("| lens | solver | ms | as fast as tinygp | seconds to compile |")
    for name in LENSES:
        lens = jaxdelay.read_lens(DATA / "lenses" / name)
        result = jaxdelay.estimate(lens)
        alone, shared = (jaxdelay.Model(lens, result, shared_noise=x) for x in (False, True))
        programs = {
            "tinygp": compiled(by_tinygp, alone),
            "Model": compiled(jaxdelay.Model.log_likelihood, alone),
            "Model, with shared noise": compiled(jaxdelay.Model.log_likelihood, shared),
        }
        calls = [call for call, _ in programs.values()]
        for ours, theirs in zip(*(jax.tree.leaves(call()) for call in calls[:2]), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-3)
        # They are taken in turn, so that a busy moment favours none.
        times = 1e3 * np.min([[once(call)[1].wall for call in calls] for _ in range(count)], axis=0)
        for (solver, (_, seconds)), each in zip(programs.items(), times, strict=True):
            print(f"| {name} | {solver} | {each:.2f} | {times[0] / each:.2f} | {seconds:.1f} |")
