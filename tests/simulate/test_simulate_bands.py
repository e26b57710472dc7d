"""Bands of one quasar, against the laws that the manual states."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdelay.simulate import Noise, Process, example_lens


class Wave(Process):
    """The same curve for any key."""

    def sample(self, key, times):
        return jnp.sin(times / 10)


class Level(Process):
    """A constant that depends on the key."""

    def sample(self, key, times):
        return jax.random.normal(key) + 0 * times


def curves(lens):
    for data, origin in zip(lens.datasets, lens.origins, strict=True):
        seen = data.mask[0]
        value = data.value[:, seen] - [[18], [18.4]]
        yield origin.wavelength / 620, origin.epoch + data.time[0, seen], value


def test_each_visit_is_in_one_band_and_all_share_a_clock():
    lens, plain = example_lens(2, bands="ugrizy"), example_lens(2)
    assert [origin.band for origin in lens.origins] == list("ugrizy")
    assert len({origin.clock for origin in lens.origins} - {None}) == 1
    times = [time for _, time, _ in curves(lens)]
    assert {time.size for time in times} == {66, 67}
    expected = plain.origins[0].epoch + plain.datasets[0].time[0, :400]
    np.testing.assert_allclose(np.sort(np.concatenate(times)), expected, atol=1e-9)


def test_redder_bands_vary_less_and_later_and_microlensing_is_stronger_in_the_blue():
    lens = example_lens(0, [12], source=Wave(), microlensing=Wave(), noise=Noise(1e-7), bands="ury")
    for redness, time, value in curves(lens):
        emitted = time - [[0], [12]] - 2.5 * (redness ** (4 / 3) - 1)
        expected = 1.2 * np.sin(emitted / 10) / redness**0.5 + np.sin(time / 10) / redness**0.4
        np.testing.assert_allclose(value, expected, atol=1e-5)


def test_a_bands_own_part_is_a_fifth_and_is_seen_in_every_image():
    options = {"source": Level(), "microlensing": None, "noise": Noise(1e-7), "bands": "ugrizy"}
    lenses = [example_lens(seed, **options) for seed in range(60)]
    levels = np.array([[y[:, 0] * redness**0.5 for redness, _, y in curves(x)] for x in lenses])
    np.testing.assert_allclose(levels[..., 0], levels[..., 1], atol=1e-5)
    assert np.sqrt(levels[..., 0].var(axis=1, ddof=1).mean()) == pytest.approx(0.2, rel=0.15)
