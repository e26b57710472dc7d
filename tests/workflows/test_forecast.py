"""Forecasts, against the campaigns that they foretell and against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxdelay
from jaxdelay import InputError
from jaxdelay._cli.forecast import _gain
from jaxdelay._data.constants import YEAR
from jaxdelay._inference.delay import Density
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import arrival_times
from jaxdelay._io.planned_dates import planned_dates
from jaxdelay._model.blocks import across_hyperparameters
from jaxdelay._workflows.forecast.design import Campaign, Design
from jaxdelay._workflows.forecast.drawing import continued
from jaxdelay._workflows.forecast.outlook import Expected, Target, Trials
from jaxdelay._workflows.forecast.updating import Peak, find_peak, update
from jaxdelay.simulate import DampedRandomWalk, Noise, example_lens

WINDOW = {"min_delay": -80, "max_delay": 80}


@pytest.fixture(scope="module")
def whole():
    return example_lens(0, [32.5], seasons=4)


@pytest.fixture(scope="module")
def half(whole):
    lens = whole.without("700..")
    return lens, jaxdelay.estimate(lens, **WINDOW)


def test_half_a_campaign_foretells_the_error_of_all_of_it():
    ratios = []
    for whole in (example_lens(seed, [32.5], seasons=4) for seed in range(7)):
        half = whole.without("700..")
        found = jaxdelay.forecast(half, jaxdelay.estimate(half, **WINDOW), seasons=2, draws=12)
        ratios.append(found.delays[0].sigma / jaxdelay.estimate(whole, **WINDOW).delays[0].sigma)
    assert 0.8 < np.median(ratios) < 1.25


def test_a_forecast_has_a_range_and_a_figure_of_every_season(half):
    found = jaxdelay.forecast(*half, seasons=2, every_season=True, draws=12)
    (pair,) = found.delays
    assert pair.sigma68[0] < pair.sigma < pair.sigma68[1]
    assert pair.precision == pytest.approx(pair.sigma / 32.5, rel=0.05)

    (axes,) = jaxdelay.plot_forecast(found).axes
    seasons, errors = axes.lines[0].get_data()
    assert list(seasons) == [0, 1, 2]
    assert half[1].delays[0].sigma == errors[0] > errors[1] > errors[2] == pair.sigma


def test_new_points_surprise_the_filter_as_much_as_it_expects(half):
    ((model, p, *_),), arrival = stored_sources(*half), arrival_times(half[1])
    plan = Campaign(model.points.time).plan(Design(seasons=4))
    future = continued(model, p, arrival, plan, 0.3, np.random.default_rng(0))[0]
    order = np.argsort(future.model.emitted(p, arrival[None])[0])
    model = future.model.on(future.model.points.take(order))
    score = across_hyperparameters(model, p, arrival).score[0, future.season[order] > 0]
    assert score.std() == pytest.approx(1, abs=0.1)
    assert np.abs(score).max() < 5


def test_good_data_would_settle_a_weak_lens_and_poor_data_would_not():
    weak = {"source": DampedRandomWalk(0.05, 200.0), "noise": Noise(0.04)}
    lens = example_lens(1, [32.5], seasons=1, **weak)
    result = jaxdelay.estimate(lens, **WINDOW)
    assert not result.delays[0].reliable
    assert any("jaxdelay forecast" in step for step in result.delays[0].advice)
    poor = jaxdelay.forecast(lens, result, depth=-2, draws=8).delays[0]
    good = jaxdelay.forecast(lens, result, seasons=3, depth=3, draws=8).delays[0]
    assert poor.chance == 0 and good.chance > 0.5
    assert poor.sigma == pytest.approx(result.delays[0].sigma, rel=0.6)


def test_a_peak_has_the_covariance_of_a_gaussian():
    covariance = np.array([[4, 1.5, 0], [1.5, 1, 0.1], [0, 0.1, 0.25]])

    def costs(arrivals):
        miss = arrivals[:, 1:] - [10, 20, 30]
        return np.sum(miss @ np.linalg.inv(covariance) * miss, axis=1)

    peak = find_peak(costs, np.array([0, 11, 20, 30.5]), np.eye(3))
    np.testing.assert_allclose(peak.arrival, [0, 10, 20, 30], atol=1e-6)
    assert [peak.sigma((0, 1)), peak.sigma((1, 2))] == pytest.approx([2, 2**0.5])


def test_a_bin_that_rounding_left_below_zero_is_empty(half):
    def costs(arrivals):
        return np.zeros(len(arrivals))

    now = replace(half[1].delays[0], posterior=Density((0, 10, 20), (0.1, -1e-15)))
    peak = Peak(np.array([0, 5.0]), np.array([[0], [1.0]]))
    assert update(now, (0, 1), peak, costs, costs)[1] == pytest.approx(10 / 12**0.5, rel=0.1)


def test_a_suggestion_keeps_a_small_share_and_invents_no_chance():
    pair = Expected("A", "B", 0.014, (0.01, 0.02), 0.00044, None)
    assert _gain(pair) == "A-B to 0.014 d, or 0.044%, but not reliable while its warning stands"


def test_a_plan_repeats_whole_nights_of_the_latest_full_season():
    nights = np.r_[np.arange(0, 200, 10), YEAR + np.arange(0, 200, 5), 2 * YEAR + np.arange(3)]
    time = np.r_[nights, nights + 0.01]
    campaign = Campaign(time)
    plan = campaign.plan(Design(seasons=2))
    first = plan.season == 1
    np.testing.assert_allclose(plan.time[first] - time[plan.like[first]], 2 * YEAR)
    assert np.bincount(plan.season).tolist() == [0, 80, 40]

    plan = campaign.plan(Design(cadence=2, season_length=100))
    assert plan.time.size == 2 * 50
    assert [plan.time.min(), plan.time.max()] == pytest.approx(3 * YEAR + np.r_[48, 147], abs=2)
    plan = campaign.plan(Design(dates=(900.0, 1300.0)))
    np.testing.assert_allclose(plan.time, [900, 900.01, 1300, 1300.01])


class RootOfVisits:
    def habit(self):
        return 4.0, 200.0

    def simulate(self, design):
        def after(seasons):
            visits = seasons * (design.season_length or 200) / (design.cadence or 4)
            sigma = design.noise_factor * 10 / visits**0.5
            return (Expected.of("A", "B", [(50, sigma, True)]),)

        return after


def test_a_target_gets_the_fewest_seasons_of_each_design():
    def reaching(target):
        found = Trials(RootOfVisits(), str, {}).reaching(Design(), Target.parse(target))
        return {each.design.changes(): each.design.seasons for each in found}

    assert reaching("1.1%") == {
        "like the past": 7,
        "0.75 mag deeper": 2,
        "every 2 d": 4,
        "for 260 d a year": 6,
        "every 2 d, for 260 d a year, 0.75 mag deeper": 1,
    }
    assert reaching("2d") == {"like the past": 1}
    assert reaching("0.01 d") == {}


def test_dates_are_read_on_the_clock_of_the_lens(tmp_path):
    time = 60000.0 + np.arange(9)
    lens = jaxdelay.Lens.from_arrays({image: (time, np.sin(time), 0 * time + 1) for image in "AB"})
    path = tmp_path / "dates.csv"
    for text in (
        "mjd,band\n60310,r\n60311,g # dark\n",
        "2024-01-02\r\n2024-01-01",
        "2460310.5\n2460311.5",
    ):
        path.write_text(text)
        assert planned_dates(path, lens, 5).tolist() == [60310, 60311]
    for dates, message in [
        ([60005, 60310], "1 of the 2 dates do not follow"),
        ([60310, "soon"], "'soon' is no date"),
        ([70000], "over 5 years"),
        ([], "no dates"),
    ]:
        with pytest.raises(InputError, match=message):
            planned_dates(dates, lens, 5)


def test_the_command_forecasts_a_file_and_its_description_alike(command):
    lens = ["--delay", 32.5, "--microlensing", 0.03]
    quick = ["--min-delay", -80, "--max-delay", 80, "--draws", 4]
    command("simulate", "--out", "lens.csv", "--seasons", 1, *lens)
    sigmas = []
    for arguments in (["lens.csv", "--seasons", 1], [*lens, "--seasons", 2]):
        status, out, _ = command("forecast", *arguments, *quick, "--json")
        (pair,) = json.loads(out)["delays"]
        assert (status, pair["first"], pair["second"]) == (0, "A", "B")
        sigmas.append(pair["sigma"])
    assert sigmas[0] == pytest.approx(sigmas[1], rel=0.4)
    out = command("forecast", "lens.csv", *quick, "--target", "50%")[1]
    assert "already reach 50%" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "describe one with --delay"),
        (["lens.csv", "--noise", 0.1], "use --depth"),
        (["--delay", 9, "--images", "A,B"], "no data to read"),
        (["--delay", 9, "--seasons", 0], "--seasons is 0"),
        (["--delay", 9, "--cadence", "nan"], "--cadence is nan"),
        (["--delay", 9, "--cadence", 100], "a season needs"),
        (["--delay", 9, "--target", 2], "as in 2%"),
        (["--delay", 9, "--dates", "dates.txt", "--cadence", 2], "--dates sets"),
    ],
)
def test_bad_options_are_refused(command, arguments, message):
    status, _, errors = command("forecast", *arguments)
    assert status == 2 and message in " ".join(errors.split())


def test_a_result_must_be_a_posterior_of_this_lens(whole, half):
    with pytest.raises(InputError, match="needs gp's posterior"):
        jaxdelay.forecast(half[0], replace(half[1], method="dcf"))
    with pytest.raises(InputError, match="give one result"):
        jaxdelay.forecast(half[0], [half[1]])
    with pytest.raises(InputError):
        jaxdelay.forecast(whole.without("..400"), half[1])
