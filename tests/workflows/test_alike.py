"""A batch gives the same table whether its like lenses are searched eagerly or by one program."""

import csv
import re

import jax
import numpy as np
import pytest
from lenses import WINDOW, campaign, lens_of, write_csv

import jaxdelay
from jaxdelay._inference.posterior import alike

CURVES = {
    "plain": campaign(),
    "shorter": [[x[:100] for x in image] for image in campaign(1, (-41.0,))],
    "unrelated": [campaign(2)[0], campaign(3)[1]],
    "lensed": campaign(5, (60.0,), lensing=0.1),
    "triple": campaign(6, (10.0, 30.0)),
}


def table(folder):
    paths = [folder / f"{name}.csv" for name in CURVES]
    for path, images in zip(paths, CURVES.values(), strict=True):
        write_csv(path, images)
    jaxdelay.run_survey(paths, folder / "table.csv", **WINDOW)
    return list(csv.DictReader((folder / "table.csv").read_text().splitlines()))


def assert_same(traced, eager):
    assert [row["reliable"] for row in eager[:4]].count("true") == 3
    for ours, theirs in zip(traced, eager, strict=True):
        for column in ("lens", "status", "reliable", "doubts"):
            assert ours[column] == theirs[column]
        sigma = float(theirs["sigma"])
        assert float(ours["delay"]) == pytest.approx(float(theirs["delay"]), abs=0.05 * sigma)
        assert float(ours["sigma"]) == pytest.approx(sigma, rel=0.05)


@pytest.fixture(scope="module")
def eager(tmp_path_factory):
    return table(tmp_path_factory.mktemp("eager"))


@pytest.fixture
def traced_groups(monkeypatch):
    groups, found = [], alike._found
    monkeypatch.setattr(alike, "_found", lambda starts: groups.append(starts) or found(starts))
    return groups


def test_a_few_lenses_compile_no_search(traced_groups, tmp_path):
    assert len(table(tmp_path)) == 7 and not traced_groups


def test_many_alike_share_a_program_and_the_odd_one_stays_eager(
    eager, traced_groups, tmp_path, monkeypatch
):
    monkeypatch.setattr(alike, "WORTH_COMPILING", 2)
    # A user's own trace in float32 must not leave its precision in the search's constants.
    with jax.enable_x64(False):
        own = jax.jit(jaxdelay.fit).lower(lens_of(campaign()).datasets[0])
    assert "f32" in own.as_text()
    assert_same(table(tmp_path), eager)
    assert [len(group) for group in traced_groups] == [4]

    with jax.enable_x64(True):
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *traced_groups[0])
        text = jax.export.export(alike.side_by_side, platforms=["cuda"])(stacked).mlir_module()
    assert "stablehlo.while" in text and not re.search(r"custom_call @\S*callback", text)


@pytest.mark.long
def test_an_accelerator_traces_every_lens(eager, traced_groups, tmp_path, monkeypatch):
    monkeypatch.setattr(alike, "on_accelerator", lambda: True)
    monkeypatch.setattr(alike, "SIDE_BY_SIDE", 3)
    assert_same(table(tmp_path), eager)
    assert sorted(len(group) for group in traced_groups) == [1, 4]
