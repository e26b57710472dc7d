"""The search, on likelihoods whose posteriors are known exactly."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp

from jaxdelay import Lens
from jaxdelay._inference.posterior.problem import Problem
from jaxdelay._inference.posterior.solve import solve
from jaxdelay._inference.window import Window
from jaxdelay._search.choose.chosen import Chosen
from jaxdelay._search.likelihood import UNRELATED_LAG, Fitted, Likelihood, Observed

ARRIVALS = np.array([0, 12.0, -31, 44, 5, -17, 63, 28])
UNRELATED_COST = 300.0


class Mixture(Likelihood):
    """A sum of Gaussians, each a (weight, arrival times, covariance of the images' times)."""

    fits_hyperparameters = False
    observed, data_sets = None, 1

    def __init__(self, *modes):
        self.modes, self.images = modes, len(modes[0][1])

    def cost(self, arrivals, images=None):
        """Of these images alone."""
        first, *later = images or range(self.images)
        change = np.eye(self.images)[later] - np.eye(self.images)[first]
        terms = []
        for weight, centre, covariance in self.modes:
            misses, covariance = (arrivals - centre) @ change.T, change @ covariance @ change.T
            squares = np.sum(misses * np.linalg.solve(covariance, misses.T).T, axis=1)
            terms.append(np.log(weight) - (squares + np.linalg.slogdet(covariance)[1]) / 2)
        return np.minimum(-2 * logsumexp(terms, axis=0), UNRELATED_COST)

    def fit_unrelated(self):
        arrival = UNRELATED_LAG * np.arange(self.images)
        return self, Fitted(arrival, np.float64(UNRELATED_COST), (), np.False_)

    def pair_costs(self, pair, delays, wanted):
        return self.cost(np.outer(delays, np.arange(self.images) == pair[1]), tuple(pair))[:, None]

    def refit(self, arrival, start, tolerance):
        return start._replace(arrival=arrival, cost=self.cost(arrival[None])[0])

    def costs(self, fitted, arrivals):
        return self.cost(arrivals)

    def point_costs(self, fitted, arrivals, strength, tilt):
        points = self.observed[0].time.size
        return self.cost(arrivals)[:, None] * np.ones(points) / points


class ChosenMixture(Chosen):
    def scan(self, fitted, pair, delays):
        return self.likelihood.pair_costs(pair, delays, True)

    def settings(self, fitted, rows):
        return [{}]


class Corrected(Mixture):
    """Its quick costs are those of another mixture, and only its corrections give the truth."""

    def __init__(self, quick, true):
        super().__init__(quick)
        self.true = Mixture(true)

    def needs_corrections(self, fitted):
        return True

    def refit(self, arrival, start, tolerance):
        lacking = self._lacking(arrival)
        return Fitted(arrival, self.cost(arrival[None])[0] + lacking, lacking, np.False_)

    def fit_unrelated(self):
        return self, super().fit_unrelated()[1]._replace(hyperparameters=0.0)

    def costs(self, fitted, arrivals):
        return np.minimum(self.cost(arrivals) + fitted.hyperparameters, UNRELATED_COST)

    def correction(self, fitted, arrival, quick):
        return self.true.cost(arrival[None])[0] - quick

    def _lacking(self, arrival):
        return (self.true.cost(arrival[None]) - self.cost(arrival[None]))[0]


def solved(model, days=600, explicit=True):
    """Each image has larger errors than the last, so that the search keeps their order."""
    rng, time = np.random.default_rng(0), np.linspace(0, days, 40)
    curves = {
        name: (time, rng.normal(18, 0.1, 40), np.full(40, 0.01 * (1 + number)))
        for number, name in enumerate("ABCDEFGH"[: model.images])
    }
    image = np.arange(model.images).repeat(time.size)
    model.observed = [Observed(np.tile(time, model.images), image, image >= 0)]
    estimator = SimpleNamespace(_chosen=lambda lens, _: ChosenMixture(lens, model, ((0,),)))
    reach = 100 if explicit else days
    window = Window(-reach, reach, 1)
    return solve(Problem.of(Lens.from_arrays(curves), [estimator], window, explicit, explicit))


def covariance_of(images, shared=0.0, seed=0):
    """Errors of 0.3 to 0.6 d, and a `shared` one along a direction that no line follows."""
    rng = np.random.default_rng(seed)
    direction = rng.normal(size=images)
    return np.diag(rng.uniform(0.3, 0.6, images) ** 2) + shared**2 * np.outer(direction, direction)


def assert_matches(solution, centre, covariance):
    for (i, j), pair in solution.delays.items():
        sigma = (covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]) ** 0.5
        assert pair.reliable, pair
        assert pair.delay == pytest.approx(centre[j] - centre[i], abs=0.3 * sigma)
        assert pair.sigma == pytest.approx(sigma, rel=0.2)


@pytest.mark.parametrize("shared", [0, 0.8], ids=["independent", "correlated"])
@pytest.mark.parametrize("images", [2, 3, 4, 6, 8])
def test_a_gaussian_posterior_is_recovered(images, shared):
    centre, covariance = ARRIVALS[:images], covariance_of(images, shared)
    assert_matches(solved(Mixture((1, centre, covariance))), centre, covariance)


def test_a_thin_ridge_is_followed_to_its_ends():
    direction = np.array([0, 1.0, -0.7, 0.5])
    covariance = 0.05**2 * np.eye(4) + np.outer(direction, direction)
    assert_matches(solved(Mixture((1, ARRIVALS[:4], covariance))), ARRIVALS[:4], covariance)


@pytest.mark.parametrize("images", [3, 4, 6])
def test_corrections_that_move_and_turn_the_peak_are_followed(images):
    centre, covariance = ARRIVALS[:images], covariance_of(images, 1) / 9
    quick = 1, centre + 0.6 * (-1) ** np.arange(images), covariance_of(images)
    assert_matches(solved(Corrected(quick, (1, centre, covariance))), centre, covariance)


@pytest.mark.parametrize(
    "moved", [[0, 0, 0, 30], [0, 25, 25, 0], [0, 20, -25, 30], [0, 0, 0, 0, 0, 30]]
)
def test_two_modes_get_their_weights_and_their_arrival_times(moved):
    images = len(moved)
    centres = ARRIVALS[:images], ARRIVALS[:images] + moved
    covariances = covariance_of(images, 0.5), covariance_of(images, seed=1)
    solution = solved(Mixture(*zip((0.7, 0.3), centres, covariances, strict=True)))
    for (i, j), pair in solution.delays.items():
        assert pair.reliable == (moved[i] == moved[j])
        np.testing.assert_allclose(pair.modes[0].arrival, centres[0], atol=0.5)
        if not pair.reliable:
            assert [mode.weight for mode in pair.modes] == pytest.approx([0.7, 0.3], abs=0.08)
            np.testing.assert_allclose(pair.modes[1].arrival, centres[1], atol=0.5)


class TwoDoubles(Mixture):
    """A and B match well, and so do C and D. The two doubles match each other only barely."""

    def cost(self, arrivals, images=None):
        whole = super().cost(arrivals, images)
        doubles = [super(TwoDoubles, self).cost(arrivals, pair) for pair in ((0, 1), (2, 3))]
        return whole if images else np.minimum(whole, sum(doubles) + 8)


def test_a_pairs_evidence_is_that_of_the_weakest_link_between_its_images():
    solution = solved(TwoDoubles((1, ARRIVALS[:4], covariance_of(4))))
    for pair, delay in solution.delays.items():
        is_double = pair in ((0, 1), (2, 3))
        assert delay.reliable == is_double == (delay.evidence > 2.5), delay


class KnownShape(Mixture):
    dates_each_image = True


@pytest.mark.parametrize(
    ("kind", "arrival", "reliable"),
    [
        (Mixture, [0, 10, 80, 90], [(0, 1), (2, 3)]),
        (KnownShape, [0, 10, 80, 90], list(itertools.combinations(range(4), 2))),
        (Mixture, [0, 40, 80], [(0, 1), (0, 2), (1, 2)]),
    ],
    ids=["apart", "linked by the model", "linked through a third image"],
)
def test_only_images_that_data_link_have_a_reliable_delay(kind, arrival, reliable):
    solution = solved(kind((1, np.array(arrival), covariance_of(len(arrival)))), days=60)
    assert [pair for pair, delay in solution.delays.items() if delay.reliable] == reliable
    assert all("barely overlap" in d.warnings[0] for d in solution.delays.values() if d.warnings)


def test_a_delay_beyond_the_searched_range_is_not_reliable():
    solution = solved(Mixture((1, np.array([0, -40, 40]), covariance_of(3))), 60, explicit=False)
    assert [delay.reliable for delay in solution.delays.values()] == [True, True, False]
    assert "all that was searched" in solution.delays[1, 2].warnings[0]


@pytest.mark.parametrize("sigma", [2.8, 2.95, 3.05, 3.2])
def test_the_rule_on_width_holds_for_the_reported_error(sigma):
    """The prior narrows the mode, but the reported error is without it."""
    model = Mixture((1, np.array([0, 1.0]), np.diag([0, sigma**2])))
    pair = solved(model, explicit=False).delays[0, 1]
    assert pair.reliable == (pair.sigma <= 3) == (sigma < 3)


class UnderratedDrifts(Mixture):
    """Before any fit, each overlapping point costs more than a match gains."""

    def pair_costs(self, pair, delays, wanted):
        trend = 2000 * (1 - np.abs(delays) / 600)
        return super().pair_costs(pair, delays, wanted) + trend[:, None]


def test_a_mode_is_found_though_the_scans_favour_no_overlap():
    centre, covariance = ARRIVALS[:4], covariance_of(4)
    solution = solved(UnderratedDrifts((1, centre, covariance)), explicit=False)
    assert_matches(solution, centre, covariance)


@pytest.mark.parametrize(("delay", "doubted"), [(-7, True), (50, False)])
def test_a_wide_delay_near_zero_is_more_than_too_wide(delay, doubted):
    pair = solved(Mixture((1, np.array([0, delay]), np.diag([0, 8.0**2])))).delays[0, 1]
    assert "too wide" in pair.warnings[0]
    assert ["slow errors" in warning for warning in pair.warnings[1:]] == [True] * doubted
