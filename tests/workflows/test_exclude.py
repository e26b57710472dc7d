"""Leaving points out is the same as never having had them."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from lenses import WINDOW, campaign, lens_of, write_csv

import jaxdelay
from jaxdelay import InputError, Lens
from jaxdelay._workflows.checks import parts

IMAGES = campaign()
TIME = IMAGES[0][0]
SECOND_SEASON = np.arange(150) // 50 == 1
LABELS = np.where(np.arange(150) % 3 == 0, "small one", "large")


def made(kept=slice(None), zero=0.0, **options):
    images = [(time[kept] - zero, value[kept], error[kept]) for time, value, error in IMAGES]
    return lens_of(images, telescopes=dict.fromkeys("AB", LABELS[kept]), **options)


def points(lens):
    return [
        (origin.band, origin.telescopes[telescope], value)
        for data, origin in zip(lens.datasets, lens.origins, strict=True)
        for telescope, value in zip(data.telescope[data.mask], data.value[data.mask], strict=True)
    ]


@pytest.mark.parametrize(
    ("exclude", "kept"),
    [
        ("55300..55650", ~SECOND_SEASON),
        ("2010-04-14..2011-03-30", ~SECOND_SEASON),
        ("2455300.5 .. 2455650.5", ~SECOND_SEASON),
        ("55650..", TIME < 55650),
        ("..2009-07-08", TIME >= 55021),
        ("telescope=small one", LABELS == "large"),
        (["telescope=large", "..55300"], (LABELS != "large") & (TIME > 55300)),
    ],
)
def test_what_is_left_is_the_other_points(exclude, kept):
    lens = made().without(exclude)
    assert points(lens) == points(made(kept))
    assert lens.datasets[0].telescopes == len(set(LABELS[kept]))
    assert f"{2 * np.sum(~kept)} of the lens's 300 points" in lens.origins[0].notes[-1]


def test_dates_are_those_of_the_figures_or_else_the_files_own():
    truncated, expected = made(zero=49_999.5, clock="JD-2450000"), points(made(~SECOND_SEASON))
    assert points(truncated.without("55300..55650")) == expected
    assert points(truncated.without("5300..5650")) == expected
    assert points(made(zero=55_000).without("300..650")) == expected
    with pytest.raises(InputError, match="unknown date"):
        made(zero=55_000).without("2010-01-01..")


def test_a_band_or_a_data_set_is_dropped_whole():
    lens = Lens.combine([made(band="r", name="one/a.csv"), made(band="R", name="two/b.csv")])
    for exclude in ("band=R", "dataset=b.csv"):
        assert [origin.band for origin in lens.without(exclude).origins] == ["r"]


def test_a_file_of_several_bands_is_dropped_by_its_name():
    def read(name, file):
        lens = made(band=name, name=name)
        return replace(lens, origins=(replace(lens.origins[0], checksums={file: ""}),))

    files = {"a.csv (g)": "in/a.csv", "a.csv (r)": "in/a.csv", "b.csv": "b.csv", "other": "b.csv"}
    lens = Lens.combine([read(*each) for each in files.items()])
    for name, left in [("a.csv", 2), ("in/a.csv", 2), ("b.csv", 3)]:
        assert len(lens.without(f"dataset={name}").datasets) == left


@pytest.mark.parametrize("zero", [0, 55_100])
@pytest.mark.parametrize("kept", [slice(None), SECOND_SEASON])
def test_the_option_of_each_part_leaves_out_just_that_part(zero, kept):
    close = [(time / 20 + 52_300 - zero, value, error) for time, value, error in IMAGES]
    for lens in (Lens.combine([made(kept, zero)] * 2), lens_of(close)):
        kinds = parts.season_runs(lens, 5), parts.telescopes(lens), parts.bands(lens)
        assert len(kinds[0]) > 1
        for part in (part for kind in kinds if len(kind) > 1 for part in kind):
            left = lens.without(part.exclude).datasets
            rest = [d.value[mask] for d, mask in zip(lens.datasets, part.rest(lens), strict=True)]
            assert np.array_equal(np.hstack([d.value[d.mask] for d in left]), np.hstack(rest))


@pytest.mark.parametrize(
    ("exclude", "message"),
    [
        ("telescope=Euler", "matches no point; choose from large, small one"),
        ("band=V", "the data name no band"),
        ("56500..57000", "run from MJD 55000 to 55952, which is 2009-06-18 to 2012-01-26"),
        ("55600..55300", "swap the ends"),
        ("55001..", "too few points are left"),
        *((text, "give one of") for text in ("Euler", "..", "nan..1", "1..2010-01-01", 5, "band=")),
    ],
)
def test_a_bad_exclusion_is_named(exclude, message):
    with pytest.raises(InputError, match=message):
        made().without(exclude)


def test_an_image_is_not_lost_in_silence():
    lens = lens_of([*IMAGES, [column[SECOND_SEASON] for column in IMAGES[1]]])
    with pytest.raises(InputError, match="image C .* --images A,B"):
        lens.without("55300..55650")


def test_the_command_the_description_and_the_batch_agree_and_record_it(command, tmp_path, caplog):
    write_csv(tmp_path / "all.csv", IMAGES)
    (tmp_path / "lens.toml").write_text(
        'format = 1\nexclude = ["55300..55650"]\n[[datasets]]\nfile = "all.csv"'
    )
    method = "--method", "ds1", "--min-delay", -90, "--max-delay", 90
    option = "--exclude", "55300..55650"
    found = [
        json.loads(command("estimate", *given, *method, "--json")[1])["results"][0]
        for given in (("all.csv", *option), ("lens.toml",))
    ]
    outputs = "--out", "table.csv", "--results", "all.json"
    command("batch", "all.csv", *method, *option, "--exclude", "band=V", *outputs)
    found += json.loads((tmp_path / "all.json").read_text())["results"]
    assert caplog.messages == [
        "warning: --exclude band=V matches no point of any lens that could be read"
    ]
    with (tmp_path / "table.csv").open() as file:
        assert "excluded 55300..55650" in next(csv.DictReader(file))["notes"]
    whole = jaxdelay.read_lens(tmp_path / "all.csv")
    result = jaxdelay.estimate(whole, "ds1", exclude="55300..55650", **WINDOW)
    for each in found:
        assert (each["excluded"], each["datasets"][0]["points"]) == (["55300..55650"], [100, 100])
        assert each["delays"][0]["delay"] == result.delays[0].delay
    assert jaxdelay.plot(whole, result).axes
    with pytest.raises(InputError, match="not from this lens"):
        jaxdelay.plot(whole, replace(result, excluded=()))
