"""Positions and lens models as priors, against lenstronomy and known delays."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from lenses import DELAY, campaign, lens_of, write_csv

import jaxdelay
from jaxdelay import DelayLikelihood, InputError, Prediction, estimate, predict
from jaxdelay._geometry.distance import log_days
from jaxdelay._geometry.ellipsoid import Ellipsoid
from jaxdelay._search.prior import DelayPrior

DOUBLE = {"A": (1.0, 0.3), "B": (-0.6, -0.2), "G": (0, 0)}
REDSHIFTS = {"z_lens": 0.5, "z_source": 2.0}
TABLE = "component,x,y,z_lens,z_source\nA,1.0,0.3,0.5,2\nB,-0.6,-0.2,0.5,2\nG,0,0,0.5,2\n"
PEER = [
    {"theta_E": 1.1, "e1": 0.1, "e2": -0.05, "center_x": 0.02, "center_y": -0.01},
    {"gamma1": 0.03, "gamma2": 0.04, "ra_0": 0.02, "dec_0": -0.01},
    {"theta_E": 0.15, "center_x": 2.0, "center_y": 1.0},
]


@pytest.fixture(scope="module")
def quad():
    """lenstronomy's model, the positions of its four images, and their arrival times."""
    from lenstronomy.LensModel.lens_model import LensModel
    from lenstronomy.LensModel.Solver.lens_equation_solver import LensEquationSolver

    model = LensModel(["SIE", "SHEAR", "SIS"], cosmo=FlatLambdaCDM(70, 0.3), **REDSHIFTS)
    x, y = LensEquationSolver(model).image_position_from_source(0.19, 0.08, PEER)
    return model, x, y, model.arrival_time(x, y, PEER)


def positions_of(quad):
    return dict(zip("ABCD", zip(*quad[1:3], strict=True), strict=True)) | {
        "G": (0.02, -0.01),
        "G2": (2.0, 1.0),
    }


def test_the_ellipsoid_is_lenstronomys_also_under_jit(quad):
    model, x, y, arrival = quad
    numbers = 1.1, 0.02 - 0.01j, 0.1 - 0.05j, 0.03 + 0.04j, 0.15, 2 + 1j
    lens, at = Ellipsoid(*(np.array([number]) for number in numbers)), x + 1j * y
    np.testing.assert_allclose(lens.sources(at), 0.19 + 0.08j, atol=1e-5)
    np.testing.assert_allclose(lens.magnification(at), model.magnification(x, y, PEER), rtol=0.01)
    days = jax.jit(Ellipsoid.fermat)(lens, at) * np.exp(log_days(0.5, 2.0)[0])
    np.testing.assert_allclose(np.diff(days), np.diff(arrival), rtol=2e-3)


@pytest.mark.parametrize("left_out", ["", "D", "G"])
def test_a_prediction_covers_the_peers_delays(quad, left_out):
    given = {name: at for name, at in positions_of(quad).items() if name != left_out}
    found = predict(given, **REDSHIFTS)
    assert found.order[0] == "A" and bool(found.notes) == (left_out == "G")
    for image, delay in zip(found.images[1:], quad[3][1:] - quad[3][0], strict=False):
        low, high = found.pair("A", image).interval95
        assert low < delay < high < low + 3 * np.ptp(quad[3])


def test_the_priors_density_has_the_predictions_intervals():
    found, delays = predict(DOUBLE, **REDSHIFTS), np.arange(-3000, 3000, 0.02)
    density = DelayPrior.of("AB").predicting(found).predicted.log_density(np.outer(delays, [0, 1]))
    below = np.exp(density).cumsum() * 0.02
    assert below[-1] == pytest.approx(1, abs=0.01)
    ends = np.interp([0.1587, 0.8413], below, delays)
    assert ends == pytest.approx(found.pair("A", "B").interval68, rel=0.02)


def test_a_settled_delay_stays_and_wrong_labels_are_named():
    lens = lens_of(campaign())
    blind = estimate(lens).delays[0]
    right, wrong = (
        estimate(lens, positions=dict(zip(labels, DOUBLE.values(), strict=True))).delays[0]
        for labels in ("ABG", "BAG")
    )
    for pair in (right, wrong):
        assert pair.reliable and pair.delay == pytest.approx(blind.delay, abs=0.1 * blind.sigma)
        assert pair.sigma == pytest.approx(blind.sigma, rel=0.05)
    assert not right.warnings
    assert "positions" in wrong.warnings[0] and "A as B" in wrong.warnings[0]


def test_unrelated_curves_rest_on_the_prior_which_their_likelihood_lacks(tmp_path):
    lens, known = lens_of([campaign(2)[0], campaign(3)[1]]), predict(DOUBLE, **REDSHIFTS)
    result, blind = estimate(lens, positions=known), estimate(lens)
    (pair,) = result.delays
    assert not pair.reliable and "rests mostly on the prior" in " ".join(pair.warnings)
    assert pair.sigma < blind.delays[0].sigma / 2 and "--prior" not in " ".join(pair.advice)
    delays = np.linspace(-300, 300, 31)[:, None]
    ours, theirs = (np.exp(DelayLikelihood(each)(delays)) for each in (result, blind))
    np.testing.assert_allclose(ours, theirs, atol=0.25 * theirs.max())
    with pytest.raises(InputError, match="holds the prediction"):
        result.to_lenstronomy(force=True)
    jaxdelay.save_results(result, tmp_path / "saved.json")
    assert jaxdelay.load_results(tmp_path / "saved.json")[0].prior == result.prior
    model = jaxdelay.Model(lens, result)
    expected = known.pair("A", "B").delay
    assert model.log_prior({"delay": expected}) > model.log_prior({"delay": -expected}) + 4


def test_a_lens_models_scale_counts_only_if_it_is_trusted():
    lens = lens_of(campaign(7, noise=0.3))
    draws = np.random.default_rng(0).normal(DELAY, 1, 500)

    def delay(factor, **options):
        known = Prediction.from_draws({"A": 0 * draws, "B": factor * draws}, **options)
        return estimate(lens, predicted=known).delays[0].delay

    assert delay(1) == pytest.approx(delay(3)) and delay(1) > 0
    assert delay(1, absolute=True) == pytest.approx(DELAY, abs=3)
    moments = Prediction.from_moments("AB", [DELAY], [[1.0]], absolute=True)
    assert moments.pair("A", "B").delay == pytest.approx(DELAY, abs=0.2)


def test_a_blend_stands_for_its_parts(quad):
    images = campaign(0, (20.0, 35.0))
    lens = replace(lens_of(images), images=("AB", "C", "D"))
    result, shares = estimate(lens), {"A": 3, "B": 1}
    likelihood = DelayLikelihood(result, images=list("ABCD"), shares=shares)
    np.testing.assert_allclose(
        likelihood([8, 22, 37]), DelayLikelihood(result)([20, 35]), atol=1e-6
    )
    exported = result.to_lenstronomy(list("ABCD"), shares=shares)
    plain = result.to_lenstronomy()

    def chi_square(content, delays):
        miss = delays - content["time_delays_measured"]
        return miss @ np.linalg.solve(content["time_delays_uncertainties"], miss)

    assert chi_square(exported, [8, 23, 37]) == pytest.approx(chi_square(plain, [21, 35]), abs=0.01)
    with pytest.raises(InputError, match="flux of each part of AB"):
        DelayLikelihood(result, images=list("ABCD"))
    near, far = (
        estimate(lens, predicted=Prediction.from_draws(draws, absolute=True)).pair("AB", "C")
        for gap in (1, 15)
        for draws in [{"A": [-gap / 2], "B": [gap / 2], "C": [20], "D": [35]}]
    )
    assert near.reliable and "1.0 d apart" in near.warnings[0] and far.doubts == ("blended",)


def test_the_commands_take_a_table(command, tmp_path):
    (tmp_path / "at.csv").write_text(TABLE)
    status, output, _ = command("predict", "at.csv", "--json", "--plot", "lens.png")
    (pair,) = json.loads(output)["delays"]
    assert status == 0 and pair["delay"] == predict(DOUBLE, **REDSHIFTS).pair("A", "B").delay
    assert "Order of arrival: A, B" in command("predict", "at.csv")[1]
    write_csv(tmp_path / "one.csv", campaign())
    assert (
        "from the images' positions" in command("estimate", "one.csv", "--positions", "at.csv")[1]
    )
    (tmp_path / "draws.csv").write_text("A,B\n0,20\n0,25\n")
    assert "your lens model" in command("estimate", "one.csv", "--predicted", "draws.csv")[1]
    (tmp_path / "one.toml").write_text('positions = "at.csv"\n[[datasets]]\nfile = "one.csv"\n')
    assert jaxdelay.read_lens(tmp_path / "one.toml").prediction.order == ("A", "B")
    (tmp_path / "all.csv").write_text("lens," + TABLE.strip().replace("\n", "\none,"))
    command("batch", "one.csv", "--positions", "all.csv", "--out", "t.csv", "--results", "r.json")
    assert jaxdelay.load_results(tmp_path / "r.json")[0].prior.kind == "predicted"
    assert "A-B" in command("forecast", "--positions", "at.csv", "--draws", "2")[1]


def test_right_ascension_and_declination_give_the_same(tmp_path):
    rows = (f"{k},{(x / 1800) % 360},{60 + y / 3600}" for k, (x, y) in DOUBLE.items())
    (tmp_path / "sky.csv").write_text("\n".join(["component,ra,dec", *rows]))
    assert predict(tmp_path / "sky.csv").arrival == pytest.approx(predict(DOUBLE).arrival, rel=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B,-0.6", "A,-0.6", "A is given twice"),
        ("B,-0.6,-0.2", "B,1.0,0.3", "the same position"),
        ("B,-0.6,", "B,,", "lacks its component or its position"),
        ("0.5,2", "2,0.5", "swap them"),
        ("x,y", "u,v", "give x and y"),
        ("B,-0.6", "B,-600", "arcseconds apart"),
        ("B,", "C,", "image B is not among the positions"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, old, new, message):
    (tmp_path / "at.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        estimate(lens_of(campaign()), positions=tmp_path / "at.csv")


def test_without_a_galaxy_a_double_gives_its_separation():
    result = estimate(lens_of(campaign()), positions={"A": (1, 0), "B": (-0.5, 0)})
    assert result.prior.separation == 1.5 and "only the separation" in result.prior.description


def test_a_stack_carries_each_lenss_own_prediction():
    lens, known = lens_of(campaign()), predict(DOUBLE, **REDSHIFTS)
    data = jaxdelay.stack([lens.with_prior(predicted=known), lens])

    def preference(each):
        model, delay = jaxdelay.Model(each), known.pair("A", "B").delay
        return model.log_prior({"delay": delay}) - model.log_prior({"delay": -delay})

    informed, blind = jax.jit(jax.vmap(preference))(data)
    assert informed > 4 and abs(blind) < 1e-9
