"""Saved results open whole."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_results import made_quad

from jaxdelay import Doubt, InputError, load_results, read_lens, save_results
from jaxdelay._data.knowledge import Bound
from jaxdelay._inference.delay import Density, Mocks, Mode, Scan
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._io import results as stored_results
from jaxdelay._io.survey_table import COLUMNS, is_survey_table

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = FIXTURES / "results_format1.json"
SECOND = FIXTURES / "release_78bf490"
THIRD = FIXTURES / "release_5a0b353"
numbers = st.floats(allow_nan=False, allow_infinity=False)


def holds(found, stored):
    """Later formats may add fields, but every stored one must survive."""
    if isinstance(stored, dict):
        return all(holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


def test_format_1_opens_whole(tmp_path):
    gp, nwe = results = load_results(STORED)
    assert (gp.method, nwe.method, nwe.seed) == ("gp", "nwe", 7)
    assert gp.pair("B", "A").delay == -gp.delays[0].delay and gp.delays[0].mocks.count == 2
    assert nwe.delays[0].refinement.converged and len(*nwe.datasets[0].checksums.values()) == 64
    save_results(results, tmp_path / "again.json")
    again, stored = (json.loads(path.read_text()) for path in (tmp_path / "again.json", STORED))
    assert holds(again["results"], stored["results"])


@pytest.mark.parametrize(
    "path", [*SECOND.glob("*.json"), *THIRD.glob("*.json")], ids=lambda x: x.parent.name + x.stem
)
def test_results_of_the_later_releases_open_whole(tmp_path, path):
    save_results(load_results(path), tmp_path / "again.json")
    assert holds(*(json.loads(x.read_text())["results"] for x in (tmp_path / "again.json", path)))


@pytest.mark.parametrize(
    ("path", "doubts"),
    [
        (SECOND / "unsettled.json", ("unrelated", "rivals", "wide")),
        (THIRD / "unsettled.json", ("unrelated", "rivals", "wide")),
        (THIRD / "identical.json", ("same_numbers",)),
        (THIRD / "blend.json", ()),
    ],
)
def test_released_results_get_the_codes_of_their_warnings(path, doubts):
    (pair,) = load_results(path)[0].delays
    assert pair.warnings and pair.doubts == doubts


@pytest.mark.parametrize(
    "doubt", [x for x in Doubt if x <= Doubt.NOT_A_QUASAR], ids=lambda x: x.name
)
def test_every_released_warning_has_its_code(tmp_path, doubt):
    content = json.loads(STORED.read_text())
    content["results"][0]["delays"][0] |= {"reliable": False, "warnings": [str(doubt)]}
    (tmp_path / "old.json").write_text(json.dumps(content))
    assert load_results(tmp_path / "old.json")[0].delays[0].doubts == (doubt.name.lower(),)


def test_a_released_prior_says_whether_it_had_a_window():
    priors = [load_results(THIRD / f"{name}.json")[0].prior for name in ("double", "unsettled")]
    assert [(x.kind, x.windowed) for x in priors] == [("population", True), ("population", False)]


def test_a_description_of_the_second_release_still_gives_the_lens_of_its_result():
    lens, (result,) = read_lens(SECOND / "lens.toml"), load_results(SECOND / "quad.json")
    assert (lens.bounds, lens.separation) == (result.prior.bounds, 2.0)
    assert lens.window == {"min_delay": -60, "max_delay": 60, "step": 2}
    assert [(o.band, o.clock) for o in lens.origins] == [("g", "MJD"), ("r", "MJD")]
    assert lens.origins[0].wavelength == 480 and len(fitted_estimators(lens, result)) == 2
    settings = result.datasets[0].settings
    assert settings["shares_source_with"] == [0, 1] and settings["correlation"][0][1] > 0.2


def test_priors_checks_and_systematic_errors_survive_saving(tmp_path):
    result = made_quad()[1].with_systematics({"B": 0.4})
    result = replace(result, prior=replace(result.prior, bounds=(Bound("A", "B", 0.0, None),)))
    save_results(result, tmp_path / "saved.json")
    assert load_results(tmp_path / "saved.json") == [result]


def test_a_reversed_pair_mirrors_its_prior_but_not_the_arrival_times():
    result = load_results(STORED)[0]
    prior, modes = Density((0, 1, 4), (0.7, 0.1)), (Mode(3, 1, 1, (0, 3)),)
    result = replace(result, delays=(replace(result.delays[0], prior=prior, modes=modes),))
    assert result.pair("B", "A").prior == Density((-4, -1, 0), (0.1, 0.7))
    assert result.pair("B", "A").modes == (Mode(-3, 1, 1, (0, 3)),)


@pytest.mark.parametrize(
    "stored", [FIXTURES / "survey_format1.csv", SECOND / "table.csv", THIRD / "table.csv"]
)
def test_a_released_survey_table_keeps_its_columns(stored):
    header = tuple(stored.read_text().splitlines()[0].split(","))
    assert is_survey_table(stored) and COLUMNS[: len(header)] == header


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.text(),
    delay=st.none() | numbers,
    scan=st.lists(st.tuples(numbers, st.none() | numbers), min_size=1, max_size=5),
    modes=st.lists(st.builds(Mode, numbers, numbers, numbers), max_size=3),
    mocks=st.none() | st.builds(Mocks, st.integers(), numbers, numbers, st.integers()),
    seed=st.integers(0, 2**32 - 1),
)
def test_any_result_survives_saving(tmp_path, name, delay, scan, modes, mocks, seed):
    result = load_results(STORED)[0]
    changes = {"scan": Scan(*zip(*scan, strict=True)), "modes": tuple(modes), "mocks": mocks}
    pair = replace(result.delays[0], first=name, delay=delay, warnings=(name,), **changes)
    result = replace(result, delays=(pair,), seed=seed)
    save_results(result, tmp_path / "saved.json")
    assert load_results(tmp_path / "saved.json") == [result]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "is damaged"),
        (lambda text: "[1, 2]", "not a file of results"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "upgrade jaxdelay"),
        (lambda text: text.replace('"reliable": true', '"reliable": 7'), "delays.0.reliable"),
    ],
)
def test_a_bad_file_is_named(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(change(STORED.read_text()))
    with pytest.raises(InputError, match=message):
        load_results(tmp_path / "bad.json")


def test_a_file_is_read_a_result_at_a_time_and_never_in_part(tmp_path, monkeypatch):
    path, many = tmp_path / "many.json", load_results(STORED) * 3
    save_results(many, path)
    text = path.read_text()
    path.write_text(json.dumps(json.loads(text), indent=1))
    assert load_results(path) == many
    monkeypatch.setattr(stored_results, "MAX_BYTES", len(text) // 2)
    path.write_text(text)
    assert load_results(path) == many
    path.write_text("".join(text.splitlines(keepends=True)[:3]))
    with pytest.raises(InputError, match="ends too soon"):
        load_results(path)
