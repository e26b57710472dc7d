"""What a result means, in sentences that the terminal and the report share."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import counts_of_sums, resolved
from jaxdelay._inference import remarks
from jaxdelay._inference.delay import Delay, Mode
from jaxdelay._inference.formatting import days, pair_name, rounded
from jaxdelay._inference.result import Check, Result, is_of_transient, unchecked_images

_UNITS = {"mag": "magnitudes", "flux": "fluxes"}
_LEAST_WEIGHT = 0.005
_MOST_CANDIDATES = 6
_LONGEST_SETTING = 24
# A quad's. More pairs than this are too many to take in.
MOST_PAIRS = 6
_NUMBER = re.compile(r"((?<![\w.-])-?\d+(?:\.\d+)?%?)")
BLIND = "Blind to microlensing, and checked only for the window's edge and for overlap"
AS_A_SUPERNOVA = "Fitted as a supernova: one rise and fall, in flux."
SPREAD = (
    "The ± of a delay that is not reliable spans its rival modes, "
    "whereas a candidate's ± is the width of that mode alone"
)


def listed(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    """With a full stop. The first letter is left alone unless it starts a plain word."""
    text = text[0].upper() + text[1:] if re.match(r"([a-z]{2,}|a)[ ,]", text) else text
    return text if not text or text.endswith((".", "?", "!")) else f"{text}."


def percent(share: float) -> str:
    """Never rounded to 0% or 100%, which would claim certainty."""
    if not 0.001 <= share <= 0.999:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.0%}" if 0.05 <= share <= 0.95 else f"{share:.1%}"


def setting_in_words(value: Any, numbers: bool = True) -> str:
    """Nothing if it has a number for every point. A kernel is written as it is called."""
    if isinstance(value, dict):
        kernel = value.get("kernel class", "").rpartition(".")[2]
        held = {k: setting_in_words(v, numbers) for k, v in value.items() if k != "kernel class"}
        inside = ", ".join(f"{k}={text}" if numbers else text for k, text in held.items() if text)
        return f"{kernel}({inside})" if inside else kernel
    if isinstance(value, list | tuple):
        parts = [setting_in_words(v, numbers) for v in value if len(value) <= _LONGEST_SETTING]
        return f"[{', '.join(parts)}]" if parts and all(parts) else ""
    if isinstance(value, float):
        return (f"{value:.4g}" if abs(value) < 1000 else f"{value:.1f}") * numbers
    return "" if value is None else str(value)


def dataset_summary(lens: Lens, index: int) -> str:
    data, origin = lens.datasets[index], lens.origins[index]
    counts = {i: n for i, n in zip(lens.images, resolved(data).sum(axis=1), strict=True) if n}
    counts |= counts_of_sums(data, lens.images)
    differ = len(set(counts.values())) > 1
    epochs = "/".join(map(str, counts.values())) if differ else max(counts.values())
    span = np.ptp(np.asarray(data.time)[np.asarray(data.mask)])
    line = f"images {', '.join(counts)}; {epochs} epochs over {span:.0f} d; {_UNITS[data.units]}"
    if len(origin.telescopes) > 1 and all(origin.telescopes):
        line += f"; telescopes {', '.join(origin.telescopes)}"
    return line


def main_pairs(result: Result) -> list[Delay]:
    """Every pair or, of many, those of the best measured image. The others follow from them."""
    if len(result.delays) <= MOST_PAIRS:
        return list(result.delays)
    groups = [_pairs_with(result, [image]) for image in result.images]
    return max(groups, key=lambda pairs: sum(pair.reliable for pair in pairs))


def _pairs_with(result: Result, images: Sequence[str]) -> list[Delay]:
    return [pair for pair in result.delays if pair.first in images or pair.second in images]


def blind_in_words(methods: str) -> str:
    return f"{BLIND}: {methods}. Prefer gp for a delay to publish."


def lensing_in_words(result: Result) -> str:
    """Empty unless one unresolved curve was fitted."""
    if result.lensing_evidence is None:
        return ""
    return (
        f"The curve was fitted as the sum of {len(result.images)} images. The log evidence for "
        f"that, against a single supernova, is {result.lensing_evidence:.1f}."
    )


def verdict(result: Result) -> str:
    """Which delays can be used."""
    doubtful = [pair for pair in result.delays if not pair.reliable]
    single = len(result.delays) == 1
    if len(doubtful) == len(result.delays):
        return f"These data do not settle {'the' if single else 'any'} delay."
    if doubtful:
        text = f"{len(result.delays) - len(doubtful)} of the {len(result.delays)} delays "
        text += "is reliable" if len(result.delays) - len(doubtful) == 1 else "are reliable"
        text += _which_in_words(result, doubtful)
    else:
        subject = "The delay is" if single else f"All {len(result.delays)} delays are"
        text = f"{subject} reliable"
    failed = sum(check.passed is False for check in result.checks)
    return f"{text}, but {counted(failed, 'check')} failed." if failed else f"{text}."


def _which_in_words(result: Result, doubtful: Sequence[Delay]) -> str:
    if images := _images_behind(result, doubtful):
        return f"; those of image{'s' * (len(images) > 1)} {listed(images)} are not"
    reliable = [pair_name(pair) for pair in result.delays if pair.reliable]
    if min(len(doubtful), len(reliable)) > MOST_PAIRS:
        return "; the table says which"
    if len(reliable) < len(doubtful):
        return f" ({listed(reliable)})"
    names = [pair_name(pair) for pair in doubtful]
    return f"; {listed(names)} {'is' if len(names) == 1 else 'are'} not"


def _images_behind(result: Result, pairs: Sequence[Delay]) -> list[str]:
    """The images whose pairs are just these, if there are such."""
    names = set(map(pair_name, pairs))
    images = [x for x in result.images if set(map(pair_name, _pairs_with(result, [x]))) <= names]
    return images if len(_pairs_with(result, images)) == len(names) else []


def candidates(pair: Delay) -> list[Mode]:
    """The modes worth naming, heaviest first. If the first is the reported delay, it says so."""
    modes = [*pair.modes[:1], *(mode for mode in pair.modes[1:] if mode.weight >= _LEAST_WEIGHT)]
    if modes and pair.delay is not None and abs(pair.delay - modes[0].delay) < modes[0].sigma / 4:
        modes[0] = replace(modes[0], delay=pair.delay)
    return modes[:_MOST_CANDIDATES]


def doubtful_candidates(result: Result) -> list[tuple[str, str]]:
    """(pair, its candidates) for the delays that are not reliable, and not merely wide."""
    doubtful = [pair for pair in result.delays if pair.modes and not pair.reliable]
    if len(doubtful) > MOST_PAIRS:
        doubtful = [pair for pair in main_pairs(result) if pair in doubtful] or doubtful
    doubtful = [pair for pair in doubtful if pair.modes[0].weight <= 1 - _LEAST_WEIGHT]
    return [(pair_name(pair), candidates_in_words(pair)) for pair in doubtful]


def errors_span_rivals(result: Result) -> bool:
    """Whether a delay's error is plainly wider than its first candidate's."""
    doubtful = [pair for pair in result.delays if pair.modes and not pair.reliable]
    return any((pair.sigma or 0) > 1.2 * pair.modes[0].sigma for pair in doubtful)


def candidates_in_words(pair: Delay) -> str:
    modes = candidates(pair)
    parts = [f"{days(mode.delay, mode.sigma)} d ({percent(mode.weight)})" for mode in modes]
    rest = 1 - sum(mode.weight for mode in modes)
    return ", ".join(parts + [f"elsewhere ({percent(rest)})"] * (rest >= 0.01))


def warnings(result: Result) -> list[tuple[str, str]]:
    """(pairs, warning). Warnings that differ only in their numbers are said once, with them all."""
    groups: dict[tuple[str, ...], list[tuple[Delay, list[str]]]] = {}
    for pair in result.delays:
        # `blind_in_words` says that one once for all methods.
        for warning in (text for text in pair.warnings if text != remarks.BLIND):
            parts = _NUMBER.split(warning)
            groups.setdefault(tuple(parts[::2]), []).append((pair, parts))
    lines = []
    for group in groups.values():
        pairs, texts = zip(*group, strict=True)
        words = "".join(map(_all_of, zip(*texts, strict=True)))
        lines.append((_pairs_label(result, pairs), words))
    return lines


def _all_of(numbers: Sequence[str]) -> str:
    if len(set(numbers)) == 1:
        return numbers[0]
    if len(numbers) <= MOST_PAIRS:
        return " / ".join(numbers)
    least, *_, most = sorted(numbers, key=lambda number: float(number.rstrip("%")))
    return f"{least} to {most}"


def advice(result: Result) -> list[tuple[str, str]]:
    """(pairs, what would settle them), with each piece of advice said once.

    Where it names a pair, the first serves as the example.
    """
    groups: dict[tuple[str, ...], tuple[str, list[Delay]]] = {}
    for pair in result.delays:
        for text in pair.advice:
            key = tuple(text.split(f"{pair.first}-{pair.second}="))
            groups.setdefault(key, (text, []))[1].append(pair)
    return [(_pairs_label(result, pairs), text) for text, pairs in groups.values()]


def _pairs_label(result: Result, pairs: Sequence[Delay]) -> str:
    if len(pairs) == len(result.delays) > 1:
        return "every pair"
    images = _images_behind(result, pairs) if len(result.delays) > MOST_PAIRS else []
    if images:
        return f"pairs with {' or '.join(images)}"
    if len(pairs) > 3 and list(pairs) == [pair for pair in result.delays if not pair.reliable]:
        return f"the {len(pairs)} unreliable pairs"
    return ", ".join(map(pair_name, pairs))


def window_in_words(result: Result) -> str:
    window = result.window
    source = ", chosen from the data" if window.chosen else ""
    return f"{window.min_delay:g} to {window.max_delay:g} d{source}{beyond_window(result)}"


def beyond_window(result: Result) -> str:
    """A clause that says how intervals may reach past the delays that were searched."""
    window = result.window
    ends = [end for pair in result.delays for end in pair.interval95 or ()]
    if all(window.min_delay <= end <= window.max_delay for end in ends):
        return ""
    if window.chosen and result.prior and result.prior.kind != "flat":
        return "; longer delays cannot be tested, but keep their prior and count in the intervals"
    return f", behind image {result.images[0]}" if len(result.images) > 2 else ""


def unchecked_in_words(result: Result) -> str:
    """Empty unless the checks were run, and left some image out."""
    images = unchecked_images(result) if any(c.passed is not None for c in result.checks) else []
    if len(images) > 1:
        return f"Images {listed(images)} were not checked, as none of their delays is reliable"
    return "".join(f"Image {x} was not checked, as none of its delays is reliable" for x in images)


def prior_decided(result: Result) -> str | None:
    if pairs := [pair_name(pair) for pair in result.delays if pair.prior_decided]:
        return (
            f"The prior, not the light curves, chose the mode of {listed(pairs)}: "
            "under a flat prior another would lead."
        )
    return None


def systematics_in_words(result: Result) -> str:
    return listed([f"{error:g} d for {image}" for image, error in result.systematics.items()])


def check_state(check: Check) -> str:
    return "not applicable" if check.passed is None else "passed" if check.passed else "failed"


def support(result: Result, pair: Delay) -> Iterator[str]:
    """How much the curves say about a pair that has a posterior."""
    if pair.evidence is not None and math.isfinite(pair.evidence):
        if not is_of_transient(result):
            yield f"overlap {pair.overlap:.0%}"
        yield f"log evidence {pair.evidence:.1f}"
    if pair.no_overlap and pair.no_overlap >= _LEAST_WEIGHT:
        yield f"{percent(pair.no_overlap)} lies where the curves do not overlap"


def interval_in_words(pair: Delay) -> str:
    return " to ".join(rounded(end, pair.sigma) for end in pair.interval95 or ())


def further_details(result: Result, pair: Delay) -> Iterator[str]:
    """What the options of an estimate added."""
    if len(result.datasets) > 1 and result.covariance is None:
        yield "each set alone gives " + ", ".join(days(scan.best) for scan in pair.dataset_scans)
    if refined := pair.refinement:
        state = "converged" if refined.converged else "not converged"
        curvature = "none" if refined.curvature is None else f"{refined.curvature:.4g} per d²"
        yield f"refined to {refined.delay:.3f} ({state}); curvature {curvature}"
        for record, settings in zip(result.datasets, refined.settings, strict=False):
            for name, value in settings.items():
                yield f"refined {name} of {record.name}: {np.round(value, 4)}"
    if draws := pair.monte_carlo:
        yield f"{draws.draws} Monte Carlo draws give {days(draws.mean, draws.std)} (noise alone)"
    if mocks := pair.mocks:
        yield (
            f"{mocks.count} mocks give a bias of {mocks.bias:+.2f} and a scatter of "
            f"{mocks.scatter:.2f}; {mocks.reliable} were reliable"
        )
