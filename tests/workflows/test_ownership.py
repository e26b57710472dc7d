"""Every call that takes a lens and a result refuses another lens's result."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lenses import campaign, fitted_double, lens_of

import jaxdelay
from jaxdelay import InputError

RELEASE = Path(__file__).parents[1] / "fixtures/release_5a0b353"
CALLS = {
    "Model": jaxdelay.Model,
    "LogLikelihood": jaxdelay.LogLikelihood,
    "forecast": jaxdelay.forecast,
    "influence": jaxdelay.influence,
    "plot": jaxdelay.plot,
    "plot_influence": jaxdelay.plot_influence,
    "write_report": lambda lens, result: jaxdelay.write_report(lens, result, "page.html"),
}


def twin():
    """With the nights, the images and the errors of `fitted_double`, and another source."""
    return lens_of(
        [(t, y, s) for (t, _, s), (_, y, _) in zip(campaign(), campaign(1), strict=True)]
    )


@pytest.mark.parametrize("call", CALLS)
def test_a_lens_of_the_same_shape_is_refused(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="not from this lens"):
        CALLS[call](twin(), fitted_double()[1])


def test_so_is_it_with_another_methods_result():
    with pytest.raises(InputError, match="not from this lens"):
        jaxdelay.plot(twin(), fitted_double("dcf")[1])


def test_a_lens_that_was_rounded_or_nudged_is_still_the_same():
    images = [(t.round(2), y.round(3) + 1, s) for t, y, s in campaign()]
    images[0][1][7] += 0.01
    model = jaxdelay.Model(lens_of(images), fitted_double()[1])
    assert model.parameters["delay"][0] == fitted_double()[1].delays[0].delay


@pytest.mark.parametrize("name", ["double", "supernova"])
def test_a_released_result_serves_its_own_lens_alone(name):
    lens, (result,) = (
        jaxdelay.read_lens(RELEASE / f"{name}.csv"),
        jaxdelay.load_results(RELEASE / f"{name}.json"),
    )
    assert np.isfinite(jaxdelay.Model(lens, result).parameters["delay"]).all()
    swapped = replace(lens, datasets=tuple(data.select([1, 0]) for data in lens.datasets))
    with pytest.raises(InputError, match="not from this lens"):
        jaxdelay.Model(swapped, result)
