"""The traced search, against the eager one, known delays and published ones."""

import pickle
import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from agreement import assert_agrees, real_lenses
from lenses import DELAY, campaign, lens_of

import jaxdelay
from jaxdelay import Doubt, InputError, fit, stack
from jaxdelay.simulate import Matern32, example_supernova, simulate_lens

TIMES = np.arange(0.0, 400, 4)
REAL = "campaigns/HE0047_WFI.csv", "lenses/J1206_Eulaers2013.rdb", "lenses/PG1115_Bonvin2018.rdb"


def in_two_bands():
    parts = [[[x[k::2] for x in image] for image in campaign(5)] for k in (0, 1)]
    bands = [lens_of(x, band=name, name=name, clock="MJD") for x, name in zip(parts, "gr")]  # noqa: B905
    return jaxdelay.Lens.combine(bands)


def with_two_telescopes():
    second = np.arange(150) % 3 == 0
    images = [(t, y + 0.3 * second, s) for t, y, s in campaign(6)]
    return lens_of(images, telescopes={"A": second, "B": second})


LENSES = {
    "plain": lens_of(campaign()),
    "reversed": lens_of(campaign()).select(["B", "A"]),
    "shorter": lens_of([[x[:100] for x in image] for image in campaign(1, (-41.0,))]),
    "unrelated": lens_of([campaign(2)[0], campaign(3)[1]]),
    "shared noise": lens_of(campaign(4, (1.0,), shared=0.9)),
    "identical": lens_of([campaign()[0]] * 2),
    "bounded": lens_of(campaign()).with_prior("A-B=..0", 0.5),
    "window": replace(lens_of(campaign()), window={"min_delay": -10, "max_delay": 23}),
    "bands": in_two_bands(),
    "telescopes": with_two_telescopes(),
    "supernova": example_supernova(1, [21.0], bands="rz"),
    "in one band": example_supernova(2, [21.0], bands="r"),
}


@pytest.fixture(scope="module")
def fitted():
    """One stack of them all, so each is padded to the others' bands, telescopes and kinds."""
    lenses = LENSES | {name: x.select(x.images[:2]) for name, x in real_lenses(REAL).items()}
    fits = jax.jit(jax.vmap(fit))(stack(lenses.values()))
    return {
        name: (lens, jax.tree.map(lambda x, k=k: x[k], fits))
        for k, (name, lens) in enumerate(lenses.items())
    }


# Identical images have no noise, so that rounding sets their error.
@pytest.mark.parametrize("name", [name for name in LENSES if name != "identical"])
def test_a_lens_in_a_stack_gets_what_estimate_gives_it_alone(fitted, name):
    assert_agrees(*fitted[name])


@pytest.mark.parametrize(
    ("name", "published", "error"), [(REAL[0], 10.8, 1.0), (REAL[1], 111.3, 3.0)]
)
def test_real_doubles_get_their_published_delays_both_ways(
    fitted, data_dir, name, published, error
):
    lens, found = fitted[name]
    assert_agrees(lens, found)
    assert found.reliable[0] and abs(abs(found.delay[0]) - published) < 2 * np.hypot(
        found.sigma[0], error
    )


def test_so_does_a_pair_of_a_real_triple(fitted, data_dir):
    lens, found = fitted[REAL[2]]
    assert_agrees(lens, found)
    assert abs(found.delay[0] - 8.3) < 2 * np.hypot(found.sigma[0], 1.5) < 8


@pytest.mark.parametrize(
    ("name", "truth"),
    [("plain", DELAY), ("reversed", -DELAY), ("shorter", -41), ("bands", DELAY), ("supernova", 21)],
)
def test_known_delays_are_found(fitted, name, truth):
    found = fitted[name][1]
    assert found.reliable[0] and abs(found.delay[0] - truth) < 3 * found.sigma[0] < 6


@pytest.mark.parametrize(
    ("name", "doubt", "words"),
    [
        ("unrelated", Doubt.UNRELATED, "could be unrelated"),
        ("identical", Doubt.SAME_NUMBERS, "same numbers"),
        ("window", Doubt.AT_EDGE, "edge of the window"),
    ],
)
def test_a_doubt_is_a_code_that_prints_as_its_reason(fitted, name, doubt, words):
    found = fitted[name][1]
    assert not found.reliable[0] and found.doubts[0] & doubt
    assert words in found.reasons()[0] == f"{Doubt(found.doubts[0])}"


def test_the_result_is_still_five_values(fitted):
    found = fitted["plain"][1]
    delay, sigma, reliable, evidence, covariance = found
    assert sigma[0] ** 2 == pytest.approx(covariance[0, 0]) and reliable[0] and evidence[0] > 10
    again = pickle.loads(pickle.dumps(found._replace(delay=-delay)))
    assert again.pair(1, 0).delay == delay[0] and again.reasons().tolist() == ["reliable"]
    assert jaxdelay.FitResult(*found)._asdict().keys() == set(found._fields)
    with pytest.raises(InputError, match="two different images"):
        found.pair(0, 2)


@pytest.mark.parametrize("kinds", [["plain", "bands", "telescopes"], ["in one band", "supernova"]])
def test_a_lenss_likelihood_does_not_depend_on_its_neighbours(kinds):
    @jax.jit
    @jax.vmap
    def log_densities(each):
        model = jaxdelay.Model(each)
        return model.log_likelihood({"delay": 20.0}), model.log_prior({"delay": 20.0})

    together = np.array(log_densities(stack(LENSES[kind] for kind in kinds)))
    np.testing.assert_allclose(together[:, :1], log_densities(stack([LENSES[kinds[0]]])), rtol=1e-9)


def test_a_table_says_which_point_of_a_stack_is_which():
    lens = LENSES["bands"].select(["B", "A"])
    data = stack(
        [
            lens,
            lens_of(
                [
                    [
                        np.tile(x, 2) + 2000 * (np.arange(300) > 149) * (k == 0)
                        for k, x in enumerate(image)
                    ]
                    for image in campaign()
                ]
            ),
        ]
    )
    table = jaxdelay.point_table(lens, value=data.value[0])
    assert len(table) == 300 < data.value.shape[1]
    own = table[(table["band"] == "r") & (table["image"] == "A")]
    time, value, _ = (x[1::2] for x in campaign(5)[0])
    np.testing.assert_allclose(own["time"], time)
    np.testing.assert_allclose(own["value"], value - value.mean(), atol=1e-12)


def test_simulating_and_fitting_quads_lowers_for_cuda_in_float32():
    def one(key):
        delays = np.array([11.0, -20.0, 35.0])
        return tuple(fit(simulate_lens(key, TIMES, delays, microlensing=Matern32(0.1, 500.0))))

    # JAX keeps a NumPy constant in the precision of its first trace, which here was float64.
    jax.clear_caches()
    with jax.enable_x64(False):
        keys = jax.random.split(jax.random.key(0), 1000)
        exported = jax.export.export(jax.jit(jax.vmap(one)), platforms=["cuda"])(keys)
    assert not re.search(r"custom_call @\S*callback", exported.mlir_module())
    assert "tensor<256x" in exported.mlir_module()
    delay = exported.out_avals[0]
    assert delay.shape == (1000, 3) and delay.dtype == np.float32


def test_estimate_takes_simulated_data_sets():
    data = simulate_lens(jax.random.key(0), TIMES, 17.0, mask=TIMES != 40)
    result = jaxdelay.estimate(data, min_delay=-90, max_delay=90)
    (pair,) = result.delays
    assert result.datasets[0].points == (99, 99) and abs(pair.delay - 17) < 3 * pair.sigma < 3
    with pytest.raises(InputError, match="holds several lenses"):
        jaxdelay.estimate(jax.tree.map(lambda x: np.stack([x, x]), data))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda lens: fit(lens, min_delay=0), "give both"),
        (lambda lens: fit(stack([lens, lens])), "use jax.vmap"),
        (lambda lens: fit("curves.csv"), "give one lens"),
        (lambda lens: fit(lens.with_prior("A-B=50.."), min_delay=0, max_delay=9), "leave no delay"),
        (lambda lens: stack(lens), "takes a list"),
        (lambda lens: stack([lens, lens_of(campaign(delays=(1, 2)))]), "has 3 images"),
        (lambda lens: jax.vmap(jaxdelay.Model)(stack([lens, LENSES["supernova"]])), "mixes"),
        (lambda lens: jaxdelay.point_table(lens, slope=np.ones(7)), "has 300 points"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(lens_of(campaign()))
