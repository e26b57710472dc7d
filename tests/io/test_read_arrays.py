"""Arrays with units, dates and conditions, and difference fluxes."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import Column
from astropy.time import Time, TimeDelta
from read_common import points, quasar

import jaxdelay
from jaxdelay import InputError, Lens

TIME, A, B = quasar()
ERROR = np.full(TIME.size, 0.01)
DATES = pd.to_datetime(TIME, unit="D", origin="1858-11-17")
TIMES = {
    "hours": (TIME * 24 * u.h, None),
    "fortnights": (Column(TIME / 14, unit="fortnight"), None),
    "list of quantities": (list(TIME * 24 * u.h), None),
    "TimeDelta": (TimeDelta(TIME * 86400, format="sec"), None),
    "timedelta64": (pd.to_timedelta(TIME, unit="D").to_numpy(), None),
    "Time": (Time(TIME + 2400000.5, format="jd"), "MJD"),
    "datetime64": (DATES.to_numpy(), "MJD"),
    "zoned": (pd.Series(DATES.tz_localize("UTC").tz_convert("Etc/GMT+4")), "MJD"),
    "timestamps": (list(DATES), "MJD"),
}


@pytest.mark.parametrize("name", TIMES)
def test_times_become_days(name):
    time, clock = TIMES[name]
    lens = Lens.from_arrays({"A": (time, A, ERROR), "B": (TIME, B, ERROR)})
    np.testing.assert_allclose(points(lens, "A")[0], TIME, rtol=1e-12)
    assert lens.origins[0].clock == clock


@pytest.mark.parametrize(
    ("value", "error", "first", "units"),
    [
        (B * u.ABmag, 10 * u.mmag, u.mag, "mag"),
        (B * 100 * u.Unit("cmag"), u.Unit("cmag"), u.mag, "mag"),
        (B / 1000 * u.Jy, 10 * u.uJy, u.mJy, "flux"),
        (np.log10(B) * u.dex(u.mJy), 0.01 / B / np.log(10) * u.dex, u.mJy, "flux"),
    ],
)
def test_values_and_errors_are_converted(value, error, first, units):
    second = (TIME, value, np.ones(TIME.size) * error)
    lens = Lens.from_arrays({"A": (TIME, A * first, ERROR), "B": second})
    np.testing.assert_allclose(points(lens, "B"), [TIME, B, ERROR])
    assert lens.datasets[0].units == units


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ((TIME * u.m, B), {}, "not a unit of time"),
        ((TIME, B * u.Jy), {}, "Jy does not convert to mag"),
        ((TIME, B), {"units": "flux"}, "in magnitudes, not fluxes"),
        ((DATES + pd.Timedelta(days=9000), B), {}, "only some images have dates"),
        ((TIME, B), {"covariates": {"seeing": {"A": [1, 2]}}}, "one number for each point"),
        ((TIME, B), {"wavelength": -1}, "number of nm"),
    ],
)
def test_bad_arrays(second, options, message):
    with pytest.raises(InputError, match=message):
        Lens.from_arrays({"A": (TIME, A * u.mag), "B": second}, **options)


def test_covariates_follow_their_points():
    curves = {"A": (TIME[::-1], A[::-1]), "B": (TIME, B)}
    data = Lens.from_arrays(curves, covariates={"seeing": {"A": TIME[::-1]}}).datasets[0]
    np.testing.assert_array_equal(data.covariates[0, : TIME.size, 0], TIME)
    assert np.isnan(data.covariates[1]).all()


def test_another_reference_does_not_change_the_scale_of_difference_fluxes():
    other = np.arange(TIME.size) % 2
    curves = {"A": (TIME, A + 5 * other, ERROR), "B": (TIME, A, ERROR)}
    lens = Lens.from_arrays(curves, telescopes={"A": other, "B": other}, differences=True)
    assert points(lens, "A")[1].mean() == pytest.approx(points(lens, "B")[1].mean())


@pytest.mark.parametrize("method", ["ds1", "lndcf", "nwe"])
def test_the_papers_methods_take_difference_fluxes_of_any_mean(method):
    a, b = 10 ** (-0.4 * (np.array([A, B]) - 18))
    curves = {"A": (TIME, a - 3, ERROR), "B": (TIME, b - b.mean(), ERROR)}
    lens = Lens.from_arrays(curves, units="flux")
    result = jaxdelay.estimate(lens, method, min_delay=-40, max_delay=40)
    assert result.delays[0].delay == pytest.approx(21, abs=3)
