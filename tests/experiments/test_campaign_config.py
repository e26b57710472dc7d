"""Configs with [campaign], the lenses that they simulate, and the statistics of error bars."""

import json
import re

import jax
import numpy as np
import pytest

from jaxdelay._errors import InputError
from jaxdelay.experiments import ExperimentConfig, load_config, run_experiment
from jaxdelay.experiments._campaign import CampaignSimulator
from jaxdelay.experiments._statistics import calibration, statistics


def test_every_list_makes_cells_and_a_table_does_not(tmp_path):
    path = tmp_path / "plan.toml"
    path.write_text(
        '[campaign]\nseasons = [1, 2, 3]\nbands = ["r", "ig"]\ndepth = {g = 24, r = 23, i = 22}\n'
        "[lens]\nimages = [2, 4]\ndelay = [{min = -50, max = 50}, {B = 1, C = 2, D = 3}]\n"
    )
    config = load_config(path, sets_per_cell=2)
    assert (config.methods, config.window, config.sets) == (("gp",), None, 48)
    last = config.cells[-1].columns
    assert [last[key] for key in ("seasons", "bands", "delays")] == [3, "gi", "B=1 C=2 D=3"]
    assert load_config(config, lens={"delay": {"min": 1, "max": 2}}).sets == 24
    assert ExperimentConfig(**json.loads(config.model_dump_json(exclude_none=True))) == config


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"campaign": {"cadance": 3}}, "campaign: .* did you mean 'cadence'"),
        ({"campaign": {"cadence": [3, 0]}}, "campaign.cadence: 0 is not valid; give days from"),
        ({"campaign": {"cadence": float("nan")}}, "nan is not valid"),
        ({"campaign": {"cadence": [3, 3.0]}}, "repeated"),
        ({"campaign": {"cadence": []}}, "empty"),
        ({"campaign": {"cadence": 100}}, "give 2 visits; change them to give 30 to"),
        ({"campaign": {"seasons": 2.5}}, "whole number"),
        ({"campaign": {"seasons": 50, "cadence": 0.1}}, "to 20000"),
        ({"campaign": {"seasons": range(1, 51), "cadence": range(1, 51)}}, "2500 cells"),
        ({"campaign": {"bands": "gV"}}, 'any of "ugrizy"'),
        ({"campaign": {"depth": {"g": 24}}}, "depth has no value for u, r, i, z, y"),
        ({"campaign": {"depth": 20}}, "beyond the depth"),
        ({"campaign": {"error": 0.01}}, "give one of them"),
        ({"campaign": None}, r"\[lens\] needs the table \[campaign\]"),
        ({"lens": {"delay": {"min": 9, "max": 1}}}, "lens.delay: .* or a range"),
        ({"lens": {"delay": {"A": 0, "B": 1}}}, "keys among B, C, D"),
        ({"lens": {"delay": [10, 20, 30], "images": 4}}, "a list makes cells"),
        ({"lens": {"delay": {"B": 10}, "images": 3}}, "delay has no value for C"),
        ({"lens": {"delay": 130}}, "max_delay >= 130"),
        ({"delay": 30}, r"move it to \[lens\]"),
        ({"noise": [0.01]}, "error or depth"),
        ({"min_delay": None}, "both min_delay and max_delay"),
        ({"methods": ["dcf"], "min_delay": None, "max_delay": None}, "trials of dcf"),
        ({"methods": ["gp", "nwe"]}, "remove nwe"),
        ({"methods": "gp"}, "methods: give a list"),
        ({"campaign": 3}, "campaign: give a table"),
        ({"rwga_gaps": {}}, "exactly one"),
    ],
)
def test_a_bad_campaign_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_config("rubin_cadences", **changes)


def test_a_campaign_takes_no_template():
    with pytest.raises(InputError, match="drop --template"):
        run_experiment("rubin_cadences", template="curve.csv")


def test_each_lens_is_as_its_cell_describes():
    config = ExperimentConfig(
        campaign={
            "seasons": 2,
            "season_length": 200,
            "cadence": [2, 4],
            "weather": 0.25,
            "bands": "gi",
            "depth": {"g": 24, "i": 22},
        },
        lens={
            "images": 3,
            "delay": {"min": -40, "max": 10},
            "magnitude": {"A": 15, "B": 20, "C": 22},
            "amplitude": 0,
            "microlensing": [0, 0.2],
        },
    )
    simulator, *others = CampaignSimulator.for_cells(config.cells, config.seed)
    assert all(other is simulator for other in others)
    draw = jax.jit(jax.vmap(lambda number: simulator.draw(number, simulator.most_points)))
    numbers = np.arange(800, dtype=np.int32)
    (blue, red), _, record = jax.device_get(draw(numbers))
    delays = np.quantile(record["true_delays"], [0, 0.5, 1])
    assert delays == pytest.approx([-40, -15, 10], abs=2)
    # Errors are a fifth at the depth, and a floor for a bright source.
    assert red.error[0, [0, 2], 0] == pytest.approx([0.005, 0.2], rel=0.05)
    assert blue.error[0, 2, 0] == pytest.approx(red.error[0, 1, 0])
    for first, cell in enumerate(config.cells):
        time, value, error, mask = (x[first::4] for x in (red.time, red.value, red.error, red.mask))
        assert record["points"][first::4].mean() == pytest.approx(300 / cell.cadence, rel=0.02)
        assert mask[:, 0].sum(axis=1).mean() == pytest.approx(150 / cell.cadence, rel=0.02)
        assert (np.diff(time) >= 0).all() and 550 < time.max() < 575
        assert not ((time > 210) & (time < 355)).any()
        scatter = (value - np.array([[15], [20], [22]])) / np.hypot(
            error, 0.925 * cell.microlensing
        )
        assert scatter[mask].std() == pytest.approx(1, abs=0.08)
    program = jax.export.export(draw, platforms=["cuda"])(numbers).mlir_module()
    assert not re.search("callback|stablehlo.(infeed|outfeed|send|recv)", program)


def test_error_bars_are_judged_on_the_reliable_delays():
    truth, errors = np.array([10, -20, 40, 0, 50.0]), np.array([0.5, -3, 2, 0, 30.5])
    sigma, reliable = np.array([1, 2, 0.5, 4, 1]), np.array([1, 1, 1, 1, 0], bool)
    row = calibration(truth + errors, truth, sigma, reliable)
    assert list(row.values()) == pytest.approx([6, 0.8, 1.5, 0.1, 18.5 / 4, 0.5, 0.75])
    assert np.isnan(list(calibration(truth, truth, sigma, None).values())[1:]).all()
    row = statistics(truth + errors, truth, None)
    assert np.isnan(row["mean"]) and row["std"] == pytest.approx(errors.std(ddof=1))
