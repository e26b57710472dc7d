"""Mocks: simulations of a lens's own data, refitted."""

import pytest
from lenses import DELAY, WINDOW, campaign, fitted_double, lens_of
from stopping import Killed, dies_after

import jaxdelay
from jaxdelay._workflows import mocks as _mocks


def test_mocks_scatter_like_the_error_and_resume(tmp_path, monkeypatch):
    lens, plain = fitted_double()
    options = {"mocks": 32, "checkpoint": tmp_path / "mocks", **WINDOW}
    with pytest.raises(Killed):
        jaxdelay.estimate(lens, progress=dies_after(16), **options)
    fitted, refit = [], _mocks._refit_chunk
    monkeypatch.setattr(_mocks, "_refit_chunk", lambda c: fitted.append(c.numbers) or refit(c))
    (pair,) = jaxdelay.estimate(lens, **options).delays
    assert fitted == [range(16, 32)] and not (tmp_path / "mocks").exists()
    assert pair.delay == plain.delays[0].delay and pair.mocks.count == pair.mocks.reliable == 32
    assert abs(pair.mocks.bias) < 0.6 * pair.sigma
    assert pair.mocks.scatter == pytest.approx(pair.sigma, rel=0.4)


@pytest.mark.parametrize("slope", [-4e-4, 4e-4])
def test_mocks_expose_the_bias_of_a_method_blind_to_microlensing(slope):
    first, (time, value, error) = campaign(lensing=0)
    lens = lens_of([first, (time, value + slope * (time - time.mean()), error)])
    pair = jaxdelay.estimate(lens, "nwe", mocks=16, **WINDOW).delays[0]
    miss = pair.delay - DELAY
    assert abs(miss) > 2 and pair.mocks.bias == pytest.approx(miss, rel=0.5)
