"""Whether the errors of prediction are white and of unit size.

No model of real data is exact, and with thousands of points any flaw is significant. So each
statistic is allowed a scatter of its own, beside that from the number of points.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._inference.result import Check, CheckEntry
from jaxdelay._workflows.checks.misfit import Misfit
from jaxdelay._workflows.checks.parts import Masks, Part
from jaxdelay._workflows.checks.refits import FALSE_ALARMS, among

_LEAST_POINTS = 10
_LAGS = 3
_CLIP_SIGMAS = 4.0
_OUTLIER_SIGMAS = 3.0
# The share of outliers that good photometry has.
_USUAL_OUTLIERS = 0.02
# The allowed scatter of the logarithm of the size, and of the correlation.
_SIZE_SCATTER = 0.1
_CORRELATION_SCATTER = 0.04
# That of the logarithm of the factor by which telescopes understate their errors.
_SCALE_SCATTER = 0.2


class _Finding(NamedTuple):
    """`sigmas` is positive in the direction that does harm."""

    sigmas: float
    part: Part
    words: str
    entry: CheckEntry


def residuals(misfit: Misfit, parts: Sequence[Part]) -> Check:
    """For each image as a whole, and within each part, since error bars are rescaled as a whole."""
    title, lens = "Residuals", misfit.lens
    fitted = misfit.scores()
    whole = Part("", [np.asarray(data.mask) for data in lens.datasets])
    findings: list[_Finding] = []
    for part in (whole, *parts):
        scores = fitted
        if part.when:
            scores = (misfit.learned_from(part.rest(lens))).scores()
        for row, image in enumerate(lens.images):
            runs = _of_image(scores.one_step, part.masks, row)
            if sum(map(len, runs)) >= _LEAST_POINTS:
                label = f"{part.name}, image {image}".removeprefix(", ")
                findings += _of_scores(runs, part, image, label)
        if part.size >= _LEAST_POINTS:
            findings.append(_of_outliers(fitted.left_out, part, whole))
        if not part.when and _LEAST_POINTS <= part.size <= whole.size - _LEAST_POINTS:
            findings.append(_of_error_bars(fitted.error_scale, part, part.rest(lens)))
    if not findings:
        return Check("residuals", title, None, "there are too few points to tell")

    def chance(finding: _Finding) -> float:
        return among(math.erfc(finding.sigmas / 2**0.5) / 2, len(findings))

    rows = tuple(
        replace(f.entry, reliable=chance(f) >= FALSE_ALARMS, dates=f.part.dates)
        for f in findings
        if not f.part.when or chance(f) < FALSE_ALARMS
    )
    worst = max(findings, key=lambda finding: finding.sigmas)
    if chance(worst) >= FALSE_ALARMS:
        summary = "the errors of prediction are white and of the expected size in every part"
        return Check("residuals", title, True, summary, p_value=chance(worst), entries=rows)
    name = worst.part.name
    summary = f"in {name or 'the data as a whole'}{worst.part.when}, {worst.words}"
    test = f"use {worst.part.option} to see" if name else "see"
    advice = (
        f"look at {name or 'the photometry'} for bad nights, a microlensing event or light that "
        f"leaks between images, and {test} whether the delay holds without those points"
    )
    culprit, exclude = name or None, worst.part.exclude
    return Check("residuals", title, False, summary, advice, chance(worst), culprit, rows, exclude)


def _of_image(scores: Sequence[np.ndarray], masks: Masks, row: int) -> list[np.ndarray]:
    """A series in time for each data set."""
    both = zip(scores, masks, strict=True)
    return [own[row, mask[row]].clip(-_CLIP_SIGMAS, _CLIP_SIGMAS) for own, mask in both]


def _of_scores(runs: list[np.ndarray], part: Part, image: str, label: str) -> Iterator[_Finding]:
    every = np.concatenate(runs)
    size = max(float(np.mean(every**2)) ** 0.5, 1e-9)
    error = (2 * every.size) ** -0.5
    words = f"image {image} misses its predictions by {size:.1f} times the expected amount"
    entry = CheckEntry(f"{label}: size", value=size, sigma=error)
    yield _Finding(math.log(size) / math.hypot(error, _SIZE_SCATTER), part, words, entry)

    products = np.concatenate([x[k:] * x[:-k] for x in runs for k in range(1, _LAGS + 1)])
    if products.size:
        correlation, error = float(products.mean()) / size**2, products.size**-0.5
        words = f"successive residuals of image {image} are correlated by {correlation:.2f}"
        entry = CheckEntry(f"{label}: correlation", value=correlation, sigma=error)
        yield _Finding(correlation / math.hypot(error, _CORRELATION_SCATTER), part, words, entry)


def _of_error_bars(scales: Sequence[np.ndarray], part: Part, rest: Masks) -> _Finding:
    """The fit widens the error bars of a bad telescope, which hides it from the size."""

    def typical(masks: Masks) -> float:
        both = zip(scales, masks, strict=True)
        return float(np.log(np.concatenate([own[mask] for own, mask in both])).mean())

    excess, error = typical(part.masks) - typical(rest), (2 * part.size) ** -0.5
    ratio = math.exp(excess)
    words = f"the error bars had to be widened {ratio:.1f} times as much as elsewhere"
    entry = CheckEntry(f"{part.name}: widening against the rest", value=ratio, sigma=ratio * error)
    return _Finding(excess / math.hypot(error, _SCALE_SCATTER), part, words, entry)


def _of_outliers(scores: Sequence[np.ndarray], part: Part, whole: Part) -> _Finding:
    """The fit gives outliers less weight, which hides them from the size."""

    def count(masks: Masks) -> int:
        both = zip(scores, masks, strict=True)
        return int(sum(np.sum(np.abs(own[mask]) > _OUTLIER_SIGMAS) for own, mask in both))

    found = count(part.masks)
    elsewhere = (count(whole.masks) - found) / max(whole.size - part.size, 1)
    expected = part.size * max(elsewhere, _USUAL_OUTLIERS)
    # The root of a count has a scatter of a half, and more as a bad night spoils every image.
    sigmas = (found**0.5 - expected**0.5) / math.hypot(0.5, 0.15 * expected**0.5)
    words = f"{found} of {part.size} points lie over {_OUTLIER_SIGMAS:g} errors from the fit"
    label = f"{part.name or 'all points'}: outliers (%)"
    return _Finding(sigmas, part, words, CheckEntry(label, value=100 * found / part.size))
