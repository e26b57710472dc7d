"""A supernova with an image that is still rising, or still to come."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from blends import seen

import jaxdelay
from jaxdelay import InputError

UNSEEN = Path(__file__).parents[1] / "inputs/not_yet_seen.csv"
EVERY, NONE = slice(None), slice(0)


def test_an_unseen_image_gives_a_lower_limit_and_the_priors_reach():
    result = jaxdelay.estimate(UNSEEN, prior=["A-B=40..170"])
    (pair,), (ratio,) = result.delays, result.magnifications
    assert "unseen" in pair.doubts and "unrelated" not in pair.doubts
    assert pair.interval95[0] < 60 and pair.interval95[1] > 159.5
    # A was last dark 57 d before the data end.
    limit = re.search(r"lower limit: it lags A by at least (\d+) d", " ".join(pair.warnings))
    assert 45 < int(limit[1]) < 65
    assert "keep watching for image B" in pair.advice[-1] and 0.2 < ratio.ratio < 2


def test_a_rising_image_is_to_be_followed_through_its_peak():
    (pair,) = jaxdelay.estimate(seen([30.0], NONE, EVERY, until=24, noise=0.12)).delays
    assert not pair.reliable and "follow image B through its peak" in pair.advice[-1]
    assert "earlier" not in " ".join(pair.advice)


def test_a_forecast_dates_the_peak_and_foresees_the_error():
    so_far, later = (seen([30.0], NONE, EVERY, until=day) for day in (22, 70))
    (data, _), origin = later.datasets, later.origins[0]
    dates = [day for day in data.time[0, data.mask[0]] + origin.epoch if day >= 22]
    found = jaxdelay.forecast(so_far, dates=dates, draws=6)
    first, second = (peak for peak in found.peaks if peak.band == "g")
    assert first.chance == 0 and second.chance > 0.9
    assert 20 < second.date.interval95[0] < 30.5 < second.date.interval95[1] < 45
    assert second.brightness.interval95[0] < 0.67 < second.brightness.interval95[1]
    realised = jaxdelay.estimate(later).delays[0].sigma
    assert found.delays[0].sigma == pytest.approx(realised, rel=0.4)
    errors = [night.delays[0].sigma for night in found.nights]
    assert {night.date for night in found.nights} <= set(found.design.dates)
    assert found.result.delays[0].sigma > errors[0] >= errors[-1] >= found.delays[0].sigma
    with pytest.raises(InputError, match="--seasons and --target do not apply"):
        jaxdelay.forecast(so_far, found.result, seasons=2)


def test_the_first_images_curve_and_a_lens_model_date_the_next(command, tmp_path):
    rows = (row for row in UNSEEN.read_text().splitlines() if ",B," not in row)
    (tmp_path / "first.csv").write_text("\n".join(rows))
    draws = np.random.default_rng(0).normal([0, 120], [0, 3], (50, 2))
    np.savetxt(tmp_path / "model.csv", draws, delimiter=",", header="A,B", comments="")
    known = "--predicted", "model.csv", "--trust-scale", "--draws", 2, "--cadence", 10
    status, printed, _ = command("forecast", "first.csv", *known, "--json", "--plot", "next.png")
    dates = {x["image"]: x["date"] for x in json.loads(printed)["peaks"] if x["band"] == "g"}
    assert not status and (tmp_path / "next.png").exists()
    assert dates["A"]["median"] == pytest.approx(61000, abs=3)
    assert dates["B"]["median"] == pytest.approx(61120, abs=6)
    assert np.ptp(dates["B"]["interval68"]) < 40
    printed = command("forecast", "first.csv", *known)[1]
    assert "Peaks to come, in r" in printed and "The nights that would help most" in printed
