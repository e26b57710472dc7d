"""The cases that each test makes of a real campaign."""

import itertools
from dataclasses import replace

import numpy as np

import jaxdelay
from jaxdelay._workflows.mock_lenses import mock_lenses
from suite.data import DATA, SEASON_GAP, Case, read_csv

STRETCH_EPOCHS = 100
MOCKS = 2


def bounded(case):
    """Each delay behind the first image, from half to twice its value and 15 d more each way."""
    first, prior = case.lens.images[0], {}
    for row in case.rows:
        if first in (row["first"], row["second"]):
            low, high = sorted((row["delay"] / 2, row["delay"] * 2))
            prior[row["first"], row["second"]] = low - 15, high + 15
    yield case._replace(lens=case.lens.with_prior(prior))


def with_positions(case, shuffled=False):
    """If they are `shuffled`, each image takes the position of the next."""
    known = jaxdelay.predict(DATA / "geometry/positions.csv", lens=label_of(case)["lens"])
    if shuffled:
        known = replace(known, images=known.images[1:] + known.images[:1])
    yield case._replace(lens=case.lens.with_prior(predicted=known))


def label_of(case):
    return next(row for row in read_csv(DATA / "geometry/labels.csv") if row["file"] == case.name)


def stretches(case):
    """Runs of whole seasons with at least 100 epochs each, if there are two or more."""
    (data,) = case.lens.datasets
    epochs = data.time[0, data.mask[0]]
    edges, start = [-np.inf], 0
    for end in np.flatnonzero(np.diff(epochs) > SEASON_GAP) + 1:
        if min(end - start, epochs.size - end) >= STRETCH_EPOCHS:
            edges.append(epochs[end - 1 : end + 1].mean())
            start = end
    rows = [row for row in case.rows if row["sigma"] <= 3.5 and abs(row["delay"]) < 200]
    for number, (low, high) in enumerate(itertools.pairwise([*edges, np.inf]), 1):
        if rows and len(edges) > 1:
            part = replace(data, mask=data.mask & (data.time > low) & (data.time < high))
            yield Case(f"{case.name} {number}", replace(case.lens, datasets=(part,)), rows)


def reversed_pairs(case):
    """Each pair's second image runs backwards in time, so there is no delay to find."""
    for row in case.rows:
        lens = case.lens.select([row["first"], row["second"]])
        (data,) = lens.datasets
        time, count = data.time.copy(), data.mask[1].sum()
        time[1] = time[1].min() + time[1].max() - time[1]
        order = np.r_[np.arange(count)[::-1], count : time.shape[1]]
        arrays = {"time": time} | {
            name: getattr(data, name).copy()
            for name in ("value", "error", "telescope", "covariates")
            if getattr(data, name) is not None
        }
        for array in arrays.values():
            array[1] = array[1, order]
        yield Case(case.name, replace(lens, datasets=(replace(data, **arrays),)), [row])


def mocks(case):
    """The campaign's own sampling and residuals, on a drawn source with exactly known delays."""
    unit = dict(zip(case.lens.images, np.eye(len(case.lens.images)), strict=True))
    pairs = np.array([unit[row["second"]] - unit[row["first"]] for row in case.rows])
    later = np.linalg.lstsq(pairs[:, 1:], [row["delay"] for row in case.rows])[0]
    delays = pairs[:, 1:] @ later
    rows = [row | {"delay": x, "sigma": 0} for row, x in zip(case.rows, delays, strict=True)]
    for number, lens in enumerate(mock_lenses(case.lens, np.r_[0, later], 0, range(MOCKS))):
        yield Case(f"{case.name} mock {number}", lens, rows)


def in_reverse_order(case):
    if len(case.lens.images) > 2:
        yield case._replace(lens=case.lens.select(case.lens.images[::-1]))


TESTS = {
    "published": lambda case: [case],
    "bounded": bounded,
    "stretches": stretches,
    "reversed": reversed_pairs,
    "mocks": mocks,
    "order": in_reverse_order,
    "positions": with_positions,
    "reversed-positions": lambda case: reversed_pairs(*with_positions(case)),
    "wrong-labels": lambda case: with_positions(case, shuffled=True),
}
