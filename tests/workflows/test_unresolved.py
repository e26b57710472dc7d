"""A supernova's one curve as the sum of its images, alone or with a few resolved epochs."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
import sncosmo
from blends import seen

import jaxdelay
from jaxdelay import InputError, Lens, Supernova
from jaxdelay._inference.methods import fitted_lens
from jaxdelay._plots.sums import shown_sums
from jaxdelay._report.sums import sums_chart
from jaxdelay._workflows.mock_lenses import mock_lenses
from jaxdelay.simulate._supernova import _light_curve

INPUTS = Path(__file__).parents[1] / "inputs"
DELAY, RATIO = 45.0, 0.7
PHASE = np.arange(-40.0, 200, 2)
MEANS = {nm: _light_curve(PHASE, nm / 620) for nm in (480, 620, 880)}


@pytest.fixture(scope="module")
def blend():
    lens = seen([DELAY])
    return lens, jaxdelay.estimate(lens)


def single(shape, seed=0):
    time, generator = np.arange(-40.0, 200, 6), np.random.default_rng(seed)
    curves = ((time, generator.normal(shape(time), 0.02), 0.02 + 0 * time) for _ in "gr")
    options = {"units": "flux", "clock": "days"}
    bands = (
        Lens.from_arrays({"A+B": x}, band=y, **options) for x, y in zip(curves, "gr", strict=True)
    )
    return Lens.combine(list(bands))


def as_rows(lens, name):
    for data, origin in zip(lens.datasets, lens.origins, strict=True):
        for row in np.array([data.time[0] + origin.epoch + 6e4, data.value[0], data.error[0]]).T[
            data.mask[0]
        ]:
            yield ",".join([name, origin.band, *map(str, row)])


def test_a_blend_gives_its_delay_and_ratio(blend, tmp_path):
    result = blend[1]
    (pair,), (ratio,) = result.delays, result.magnifications
    assert pair.reliable and abs(pair.delay - DELAY) < 3 * pair.sigma < 4
    assert abs(ratio.observed - RATIO) < 3 * ratio.observed_sigma < 0.3
    assert result.lensing_evidence == pair.evidence > 5
    likelihood = jaxdelay.DelayLikelihood(result)
    fall = likelihood([pair.delay]) - likelihood([pair.delay + pair.sigma])
    assert fall == pytest.approx(0.5, abs=0.25)
    jaxdelay.save_results(result, tmp_path / "result.json")
    assert jaxdelay.load_results(tmp_path / "result.json") == [result]


def test_the_model_of_a_blend_peaks_at_its_delay(blend):
    model, (pair,) = jaxdelay.Model(*blend), blend[1].delays
    slope = jax.jit(jax.grad(lambda delay: model.log_posterior({"delay": delay})))
    assert slope(pair.delay - 3 * pair.sigma) > 0 > slope(pair.delay + 3 * pair.sigma)
    residuals, mask = model.residuals({}), blend[0].datasets[0].mask
    np.testing.assert_array_equal(*residuals.value)
    assert 0.6 < np.std((residuals.value / residuals.error)[mask]) < 1.2


def test_the_parts_that_are_drawn_are_the_true_images(blend, tmp_path):
    lens, result = blend
    first, second, both = (red := shown_sums(fitted_lens(lens, result), result)[1]).curves
    assert np.abs(first.fit - _light_curve(red.grid, 1)).max() < 0.12
    assert np.abs(second.fit - RATIO * _light_curve(red.grid - DELAY, 1)).max() < 0.12
    np.testing.assert_allclose(both.fit, first.fit + second.fit)
    assert 0.6 < np.std((both.flux - np.interp(both.time, red.grid, both.fit)) / both.error) < 1.2
    labels = jaxdelay.plot(lens, result).subfigs[0].legends[0].get_texts()
    assert [label.get_text() for label in labels] == ["A", "B", "A+B"]
    jaxdelay.write_report(lens, result, tmp_path / "report.html")
    chart = sums_chart(fitted_lens(lens, result), result)
    assert {trace["xaxis"] for trace in chart["data"]} == {"x", "x2"}
    assert chart["layout"]["xaxis2"]["matches"] == "x"
    assert '<figure class="sum">' in (tmp_path / "report.html").read_text("utf-8")


def test_a_mock_of_a_blend_is_one_curve_with_other_noise(blend):
    lens = fitted_lens(*blend)
    (mock,) = mock_lenses(lens, np.array([0, DELAY]), 0, [0])
    for data, copy in zip(lens.datasets, mock.datasets, strict=True):
        np.testing.assert_array_equal(*copy.value)
        assert 1 < ((copy.value - data.value) / data.error)[copy.mask].std() < 1.9


def test_a_short_delay_needs_resolved_epochs_or_a_template():
    (alone,) = jaxdelay.estimate(seen([14.0])).delays
    assert "too_close" in alone.doubts and alone.interval95[0] < 14 < alone.interval95[1]
    assert "resolve the images" in alone.advice[-1]
    followed = jaxdelay.estimate(seen([14.0], slice(None, None, 2), slice(5, 12, 2)))
    guided = jaxdelay.estimate(
        seen([14.0], bands="grz", noise=0.01), source=Supernova(MEANS, PHASE)
    )
    for (pair,) in (followed.delays, guided.delays):
        assert pair.reliable and abs(pair.delay - 14) < 3 * pair.sigma
    assert followed.lensing_evidence is None


def test_a_wrong_template_makes_no_lens_of_a_plateau():
    plateau = single(lambda t: (1 + np.tanh((t + 10) / 5)) * (1.2 - np.tanh((t - 70) / 8)) / 4)
    for source in ("auto", Supernova(MEANS, PHASE)):
        result = jaxdelay.estimate(plateau, source=source)
        assert "single" in result.delays[0].doubts and result.lensing_evidence < 1


def test_an_sncosmo_model_serves_as_a_template(blend):
    angstroms = np.linspace(2000, 6000, 30)
    spectra = np.transpose([_light_curve(PHASE, 1.5 * x / 6200) for x in angstroms])
    model = sncosmo.Model(sncosmo.TimeSeriesSource(PHASE / 1.5, angstroms, spectra))
    model.set(z=0.5, t0=60000)
    result = jaxdelay.estimate(blend[0], source=model)
    (pair,), found = result.delays, result.datasets[0].settings["hyperparameters"]
    assert pair.reliable and abs(pair.delay - DELAY) < 3 * pair.sigma
    assert found["stretch"] == pytest.approx(1, abs=0.05)


def test_the_follow_up_example_gives_two_images():
    result = jaxdelay.estimate(INPUTS / "unresolved_with_follow_up.csv")
    (pair,), (ratio,) = result.delays, result.magnifications
    assert abs(pair.delay - 9.37) < 2 * pair.sigma < 8
    assert abs(ratio.observed - 0.75) < 2 * ratio.observed_sigma < 0.2


def test_batch_ranks_a_surveys_objects_by_their_evidence(command, blend, tmp_path):
    rows = [*as_rows(single(lambda t: _light_curve(t, 1)), "101"), *as_rows(blend[0], "102")]
    rows += ["100,g,60000,1,1"]
    (tmp_path / "alerts.csv").write_text("\n".join(["objectId,band,mjd,flux,fluxerr", *rows]))
    table = np.column_stack([PHASE, *MEANS.values()])
    np.savetxt(tmp_path / "ia.csv", table, delimiter=",", header="phase,g,r,z", comments="")
    status, *_ = command("batch", ".", "--unresolved", 2, "--template", "ia.csv", "--out", "t.csv")
    found = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert not status and [row["lens"] for row in found] == ["102", "101", "100"]
    assert [row["reliable"] for row in found] == ["true", "false", "false"]
    assert float(found[0]["lensing_evidence"]) > 5 > float(found[1]["lensing_evidence"])
    assert "too few points" in found[2]["status"]


def test_too_many_points_and_a_quasars_curve_are_refused():
    time = np.arange(2000.0)
    curve = time, 1 + np.sin(time / 40) / 5, 0.01 + 0 * time
    lens = Lens.from_arrays({"A+B": curve}, units="flux")
    with pytest.raises(InputError, match="one curve of a quasar cannot"):
        jaxdelay.estimate(lens)
    with pytest.raises(InputError, match="2000 points.*at most 1500"):
        jaxdelay.estimate(lens, source="supernova")
