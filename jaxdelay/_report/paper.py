"""What a paper needs: the delays as a LaTeX table, and a paragraph on how they were measured."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxdelay import _wording as wording
from jaxdelay._data.image_names import blend_parts
from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import counted_once, has_sums
from jaxdelay._errors import printable
from jaxdelay._inference.blends import blend_remarks
from jaxdelay._inference.formatting import days, delay_rows, magnification_rows, pair_name
from jaxdelay._inference.methods import SETTINGS
from jaxdelay._inference.result import Result, count_of_checks, is_of_transient, unchecked_images
from jaxdelay._plots.densities import is_off_its_mode
from jaxdelay._plots.shown import by_wavelength

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        **{character: f"{{{character}}}" for character in "[]*-`"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_RATIOS = {
    "magnification, without dust": "magnification ratio",
    "flux ratio, as observed": "flux ratio",
}
_METHODS = {
    "nwe": "Nadaraya-Watson kernel regression",
    "nwe++": "Nadaraya-Watson kernel regression with noise proportional to the flux",
    "nwe-ml": "Nadaraya-Watson kernel regression with a spline for the microlensing",
    "dcf": "the discrete correlation function",
    "lndcf": "the locally normalised discrete correlation function",
    "ds1": "a dispersion spectrum of neighbouring points",
    "ds24": "a dispersion spectrum with a decorrelation length",
}


def latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def latex_table(result: Result) -> str:
    """A `tabular` that needs no package."""
    rows = delay_rows(result.delays, result.systematics)
    numeric = [heading for heading in rows[0] if heading.endswith("(d)")]
    # The ratios are to the first image, whose pairs come first.
    for row, ratios in zip(rows, magnification_rows(result.magnifications), strict=False):
        row |= {short: ratios[heading] for heading, short in _RATIOS.items() if heading in ratios}
    numeric += [heading for heading in _RATIOS.values() if heading in rows[0]]
    lines = [["Pair", *(latex(heading.capitalize()) for heading in numeric)]]
    for pair, row in zip(result.delays, rows, strict=True):
        name = f"{latex(pair.first)}--{latex(pair.second)}"
        mark = "" if pair.reliable else r"$^\dagger$"
        lines.append([name + mark, *(_mathematics(row.get(heading, "")) for heading in numeric)])
    head, *body = (" & ".join(cells) + r" \\" for cells in lines)
    notes = ["Positive if the second image lags the first."]
    if result.magnifications:
        notes.append("Ratios are of the second image to the first. The flux ratio is as observed.")
    if any(each.dust_removed for each in result.magnifications):
        notes.append("The magnification ratio is without dust.")
    if not all(pair.reliable for pair in result.delays):
        notes.append(r"$^\dagger$Not reliable.")
    for image in filter(blend_parts, result.images):
        notes.append(f"{latex(image)} is a blend: its delay is its parts' mean, or the brighter's.")
    foot = [rf"\multicolumn{{{len(lines[0])}}}{{l}}{{\footnotesize {note}}} \\" for note in notes]
    start, rule = rf"\begin{{tabular}}{{l{'r' * len(numeric)}}}", r"\hline"
    return "\n".join([start, rule, head, rule, *body, rule, *foot, r"\end{tabular}"])


def _mathematics(cell: str) -> str:
    if cell in ("", days(None)):
        return "---"
    return " to ".join(f"${part}$" for part in cell.replace("±", r"\pm").split(" to "))


def methods_paragraph(lens: Lens, result: Result) -> str:
    parts = [_data(lens, result), *_model(lens, result), *_errors(result), *_checks(result)]
    return " ".join(map(wording.sentence, parts))


def _data(lens: Lens, result: Result) -> str:
    points = sum(counted_once(data).sum() for data in lens.datasets)
    text = (
        f"We measured the time delays with {f'jaxdelay {result.version}'.strip()}, from "
        f"{points:,} measurements of images {wording.listed(result.images)}"
    )
    every = (lens.origins[index].band for index in by_wavelength(lens))
    bands = list(dict.fromkeys(filter(None, every)))
    if len(lens.datasets) > max(len(bands), 1):
        text += f" in {len(lens.datasets)} data sets{',' * bool(bands)}"
    if bands:
        some = "" if all(origin.band for origin in lens.origins) else " some"
        text += f"{some} in the band{'s' * (len(bands) > 1)} {wording.listed(bands)}"
    return text + (f", leaving out {wording.listed(result.excluded)}" if result.excluded else "")


def _model(lens: Lens, result: Result) -> Iterator[str]:
    if is_of_transient(result):
        yield from _supernova(lens, result)
    elif result.method == "gp":
        yield from _gaussian_process(lens, result)
    else:
        used = [f"{name.replace('_', ' ')} {v}" for name in SETTINGS if (v := _used(result, name))]
        options = "; ".join([result.method, *used])
        yield f"The method was {_METHODS.get(result.method, 'a custom estimator')} ({options})"
    if result.prior:
        yield f"The prior was as follows: {result.prior.description}"
    flat = " under a flat prior" if result.covariance and not result.prior else ""
    window = result.window
    searched = f"{window.min_delay:g} to {window.max_delay:g} days{wording.beyond_window(result)}"
    yield f"We searched delays from {searched}{flat}"
    if decided := wording.prior_decided(result):
        yield decided


def _stored(result: Result, name: str) -> list[Any]:
    """A setting's value in each data set that has one."""
    values = (record.settings.get(name) for record in result.datasets)
    return [value for value in values if value is not None and value not in ([], (), {})]


def _has(result: Result, name: str) -> bool:
    return any(np.any(value) for value in _stored(result, name))


def _used(result: Result, name: str) -> str:
    values = _stored(result, name)
    texts = (f"{value:g}" if isinstance(value, float) else str(value) for value in values)
    return ", ".join(dict.fromkeys(texts))


def _source(result: Result) -> str:
    kind = result.datasets[0].settings.get("source", "quasar")
    if kind != "quasar":
        return _named(kind)
    walk = f"a {'smoothed ' * _has(result, 'smoothing')}damped random walk"
    others = (record.settings.get("hyperparameters", {}) for record in result.datasets)
    return walk + ", and an oscillation" * any("period" in names for names in others)


def _microlensing(result: Result) -> str:
    kind = result.datasets[0].settings.get("microlensing_model", "drift")
    if kind == "none":
        return "has a constant level: microlensing was not modelled"
    if kind != "drift":
        return f"adds microlensing of its own, {_named(kind)}"
    if not _stored(result, "red_noise"):
        return "adds smooth microlensing and a random walk of its own"
    return (
        "adds a random walk of its own whose pace may differ between short and long times, "
        f"for microlensing{' and for errors that last for days' * _has(result, 'red_noise')}"
    )


def _named(kind: Any) -> str:
    """A part of the model that is stored by its name, or as the classes and numbers of a kernel."""
    if isinstance(kind, str):
        return f"of the kind '{kind}'"
    return f"with the kernel {wording.setting_in_words(kind, numbers=False)}"


def _gaussian_process(lens: Lens, result: Result) -> Iterator[str]:
    floor = bool(_stored(result, "floor"))
    yield (
        f"The light curves were modelled as a Gaussian process with one source, {_source(result)}. "
        f"Each image follows it with a fitted amplitude, and {_microlensing(result)}"
    )
    if sharing := len(_stored(result, "shares_source_with")):
        who = "The" if sharing == len(lens.datasets) else f"{sharing} of the"
        yield (
            f"{who} data sets shared a source, each with its own amplitude, a small lag and some "
            "variability of its own, and all shared the delays"
        )
    elif len(lens.datasets) > 1:
        yield "Each data set had its own source, and all shared the delays"
    noise = "rescaled by a fitted factor" + ", and heavy-tailed, with a fitted floor" * floor
    if _has(result, "shared_red_noise"):
        noise += ". It could be correlated between the images, within an exposure and over days"
    elif any(np.triu(np.atleast_2d(value), 1).any() for value in _stored(result, "correlation")):
        noise += ". It could be correlated between the images of an exposure"
    yield f"The noise was {noise}"
    if terms := list(_calibration(lens, result)):
        yield f"We also fitted {wording.listed(terms)}"
    yield from _outliers(result)


def _supernova(lens: Lens, result: Result) -> Iterator[str]:
    settings, several = result.datasets[0].settings, len(lens.datasets) > 1
    mean = "a smooth rise and fall, with no template"
    if not isinstance(settings["source"], str):
        mean = "a given template, with a fitted date and stretch"
    yield (
        f"The source was modelled in flux as a supernova: {mean}, times Gaussian-process "
        f"departures{' that the bands partly share' * several}"
    )
    if has_sums(lens.datasets):
        yield "Unresolved points were averaged by night, and fitted as the sum of their images"
    if words := wording.lensing_in_words(result):
        yield words
    own = ["a magnification", *["a dust colour"] * several]
    if settings["microlensing_model"] == "none":
        yield f"Each image had {wording.listed(own)}; microlensing was not modelled"
    else:
        own.append(f"smooth microlensing{' that may differ by band' * several}")
        yield f"Each image had {wording.listed(own)}"
    if any(each.dust_removed for each in result.magnifications):
        yield "The magnification ratios assume an extinction inversely proportional to wavelength"
    yield "The noise was heavy-tailed, and a fitted scatter was added to the error bars"
    if any(len(origin.telescopes) > 1 for origin in lens.origins):
        yield "We also fitted a factor on each telescope's fluxes"
    yield from _outliers(result)


def _outliers(result: Result) -> Iterator[str]:
    if outliers := sum(map(len, _stored(result, "outliers"))):
        yield f"The fit gave less weight to {wording.counted(outliers, 'outlying point')}"


def _calibration(lens: Lens, result: Result) -> Iterator[str]:
    if any(len(origin.telescopes) > 1 for origin in lens.origins):
        yield "an offset for each image and telescope"
    slopes = [slope for own in _stored(result, "covariate_slopes") for slope in own]
    if names := list(dict.fromkeys(slope["covariate"] for slope in slopes)):
        yield f"each image's dependence on {wording.listed(names)}"
    if steps := sum(map(len, _stored(result, "steps"))):
        yield f"{wording.counted(steps, 'step')} of the zero point common to all images"
    if _has(result, "camera_jumps"):
        yield "an offset between two unlabelled cameras"
    if _stored(result, "slow_error"):
        yield "a slow error that the images share, of free size and time scale"
    if any(cycle["harmonics"] > 2 for cycle in _stored(result, "cycle")):
        yield "each image's higher overtones of a cycle"
    if _has(result, "yearly_error") or any(x["seasonal"] for x in _stored(result, "cycle")):
        yield "an error that repeats each year"
    leaks = (leak for own in _stored(result, "leaks") for leak in own)
    if pairs := list(dict.fromkeys(f"{leak['first']} and {leak['second']}" for leak in leaks)):
        yield f"light that leaks between images {', '.join(pairs)}"


def _errors(result: Result) -> Iterator[str]:
    doubtful = [pair for pair in result.delays if not pair.reliable]
    if result.covariance:
        error = ", with one standard error" + " if it is reliable" * bool(doubtful)
        settled = len(doubtful) < len(result.delays)
        yield f"Each delay is the mean of its posterior's main mode{error * settled}"
        if off := [pair_name(pair) for pair in doubtful if is_off_its_mode(pair)]:
            pairs = wording.listed(off) if len(off) <= wording.MOST_PAIRS else f"{len(off)} pairs"
            yield f"For {pairs}, however, no mode dominates, and the mean spans several"
    elif draws := result.delays[0].monte_carlo:
        yield f"The errors come from {draws.draws} Monte Carlo draws, and measure noise alone"
    if result.inflation and result.inflation >= 1.005:
        yield f"The errors were widened by a factor of {result.inflation:.2f} beyond the model's"
    if len(doubtful) > wording.MOST_PAIRS:
        yield f"The data do not settle {len(doubtful)} of the {len(result.delays)} delays"
    elif doubtful:
        yield f"The data do not settle {wording.listed(list(map(pair_name, doubtful)))}"
    if wording.errors_span_rivals(result):
        yield wording.SPREAD
    yield from blend_remarks(result.images, result.prior.prediction if result.prior else None)
    if result.systematics:
        errors = wording.systematics_in_words(result)
        yield f"Systematic errors on the arrival times, of {errors}, are quoted separately"


def _checks(result: Result) -> Iterator[str]:
    if made := [check for check in result.checks if check.passed is not None]:
        failed = [check.title for check in made if not check.passed]
        checked = [image for image in result.images if image not in unchecked_images(result)]
        unchecked = wording.unchecked_in_words(result)
        subject = f"The result for images {wording.listed(checked)}" if unchecked else "The result"
        every = count_of_checks(result)
        text = f"{subject} passed {len(made) - len(failed)} of "
        text += wording.counted(every, "consistency check")
        text += f", of which {every - len(made)} did not apply" * (every > len(made))
        yield text + (f" (failed: {'; '.join(failed)})" if failed else "")
        if unchecked:
            yield unchecked
