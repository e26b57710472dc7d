"""What the static figures show."""

import itertools
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from lenses import WINDOW, campaign, lens_of
from made_results import made_quad
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.markers import CARETDOWN

import jaxdelay
from jaxdelay._data.lens import Origin
from jaxdelay._inference.reconstruction import reconstruct
from jaxdelay._plots.dates import Calendar


@pytest.mark.parametrize(
    ("epoch", "clock", "night"),
    [
        (51_544.0, None, "2000-01-01 (MJD 51544.0)"),
        (2_451_545.0, None, "2000-01-01 (MJD 51544.5)"),
        (1545.0, "JD-2450000", "2000-01-01 (MJD 51544.5)"),
        (1545.0, None, "day 1545.0"),
    ],
)
def test_dates_are_given_only_where_they_are_known(epoch, clock, night):
    calendar = Calendar.of(Origin("data", epoch, clock=clock))
    assert calendar.night(calendar.zero) == night


@pytest.mark.parametrize(("images", "reach"), [("ABCD", 440), ("ABCDEFGH", 1000)])
def test_labels_do_not_collide(images, reach):
    figure = jaxdelay.plot(*made_quad(images, reach=reach))
    FigureCanvasAgg(figure).draw()
    labels = []
    for axes in figure.axes:
        low, high = axes.get_xlim()
        labels += [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
        labels += [axes.xaxis.label, axes.yaxis.label, axes.title, *axes.texts]
    boxes = [(t.get_text(), t.get_window_extent().padded(2)) for t in labels if t.get_text()]
    assert len(boxes) > 40
    assert not [(a, b) for (a, x), (b, y) in itertools.combinations(boxes, 2) if x.overlaps(y)]
    dates = [text.get_text() for text in figure.axes[0].child_axes[0].get_xticklabels()]
    assert any("2010" in date for date in dates)


def test_bands_go_from_blue_to_red():
    lens, result = made_quad()
    bands = {"i": 750.0, "radio": None, "g": 480.0}
    origins = tuple(replace(lens.origins[0], name=k, wavelength=nm) for k, nm in bands.items())
    lens = replace(lens, datasets=lens.datasets * 3, origins=origins)
    figure = jaxdelay.plot(lens, replace(result, datasets=result.datasets * 3))
    titles = [axes.get_title("left") for axes in figure.axes]
    assert [title for title in titles if title] == ["g", "i", "radio"]


def test_residuals_are_in_errors_with_telescopes_and_outliers_marked():
    lens, result = made_quad()
    (data,), (origin,), (record,) = lens.datasets, lens.origins, result.datasets
    second = np.broadcast_to(np.arange(data.time.shape[1]) >= 100, data.time.shape)
    data = replace(data, telescope=second.astype(np.int32), telescopes=2)
    lens = replace(lens, datasets=(data,), origins=(replace(origin, telescopes=("WFI", "VST")),))
    record = replace(record, settings=record.settings | {"outliers": [[0, 5, 1.0]]})
    result = replace(result, datasets=(record,))
    figure = jaxdelay.plot(lens, result)
    first, later, ringed = figure.axes[1].lines[:3]
    expected = (reconstruct(lens, result)[0].residual[0, :150] / 0.01).clip(-5.5, 5.5)
    np.testing.assert_allclose(np.r_[first.get_ydata(), later.get_ydata()], expected)
    assert first.get_marker() != later.get_marker() and len(later.get_xdata()) == 50
    assert ringed.get_xdata() == pytest.approx([data.time[0, 5] + origin.epoch])
    named = {text.get_text() for text in figure.subfigs[0].legends[0].texts}
    assert {"WFI", "VST", "outlier"} <= named


def test_a_point_beyond_its_panel_is_an_arrow_at_the_edge():
    images = campaign()
    images[0][1][70] += 3
    lens = lens_of(images)
    figure = jaxdelay.plot(lens, jaxdelay.estimate(lens, "ds1", **WINDOW))
    for axes in figure.axes[:2]:
        marks = [x.get_xydata() for x in axes.lines if x.get_marker() == CARETDOWN]
        (height,) = (y for x, y in np.vstack(marks) if abs(x - images[0][0][70]) < 0.01)
        assert axes.transLimits.transform((0, height))[1] == pytest.approx(0, abs=0.06)
    assert "beyond the axis" in {text.get_text() for text in figure.subfigs[0].legends[0].texts}


def test_influence_covers_every_pair_that_has_one(monkeypatch):
    def influence(lens, result, pair):
        if pair == ("B", "D"):
            raise jaxdelay.InputError("no smooth minimum")
        return [np.full(lens.datasets[0].time.shape, result.pair(*pair).delay)]

    module = import_module("jaxdelay._inference.gradients.response")
    monkeypatch.setattr(module, "influence", influence)
    lens, result = made_quad()
    _, *stems = jaxdelay.plot_influence(lens, result).axes
    for axes, pair in zip(stems, result.delays, strict=True):
        if (pair.first, pair.second) == ("B", "D"):
            assert axes.texts[0].get_text() == "not available"
        else:
            assert axes.collections[0].get_segments()[0][1, 1] == pair.delay
    with pytest.raises(jaxdelay.InputError, match="no smooth minimum"):
        jaxdelay.plot_influence(lens, result, pair=("B", "D"))
