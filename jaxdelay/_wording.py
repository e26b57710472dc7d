"""What a result means, in sentences that the terminal and the report share."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay, Mode
from jaxdelay._inference.formatting import days, pair_name, rounded
from jaxdelay._inference.result import Check, Result

_UNITS = {"mag": "magnitudes", "flux": "fluxes"}
_LEAST_WEIGHT = 0.005
_MOST_CANDIDATES = 6
_NUMBER = re.compile(r"((?<![\w.-])-?\d+(?:\.\d+)?%?)")
BLIND = "Blind to microlensing, and checked only for the window's edge and for overlap"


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


def dataset_summary(lens: Lens, index: int) -> str:
    data, origin = lens.datasets[index], lens.origins[index]
    counts = {i: n for i, n in zip(lens.images, np.sum(data.mask, axis=1), strict=True) if n}
    differ = len(set(counts.values())) > 1
    epochs = "/".join(map(str, counts.values())) if differ else max(counts.values())
    span = np.ptp(np.asarray(data.time)[np.asarray(data.mask)])
    line = f"images {', '.join(counts)}; {epochs} epochs over {span:.0f} d; {_UNITS[data.units]}"
    if len(origin.telescopes) > 1:
        line += f"; telescopes {', '.join(origin.telescopes)}"
    return line


def verdict(result: Result) -> str:
    """Which delays can be used."""
    doubtful = [pair for pair in result.delays if not pair.reliable]
    single = len(result.delays) == 1
    if len(doubtful) == len(result.delays):
        return f"These data do not settle {'the' if single else 'any'} delay."
    if doubtful:
        text = f"{len(result.delays) - len(doubtful)} of the {len(result.delays)} delays "
        text += "is reliable" if len(result.delays) - len(doubtful) == 1 else "are reliable"
        text += f"; {_doubtful_in_words(result, doubtful)}"
    else:
        subject = "The delay is" if single else f"All {len(result.delays)} delays are"
        text = f"{subject} reliable"
    failed = sum(check.passed is False for check in result.checks)
    return f"{text}, but {counted(failed, 'check')} failed." if failed else f"{text}."


def _doubtful_in_words(result: Result, doubtful: Sequence[Delay]) -> str:
    for image in result.images:
        if [pair for pair in result.delays if image in (pair.first, pair.second)] == doubtful:
            return f"those of image {image} are not"
    names = [pair_name(pair) for pair in doubtful]
    return f"{listed(names)} {'is' if len(names) == 1 else 'are'} not"


def candidates(pair: Delay) -> list[Mode]:
    """The modes worth naming, heaviest first."""
    rivals = [mode for mode in pair.modes[1:] if mode.weight >= _LEAST_WEIGHT]
    return [*pair.modes[:1], *rivals][:_MOST_CANDIDATES]


def candidates_in_words(pair: Delay) -> str:
    modes = candidates(pair)
    parts = [f"{days(mode.delay, mode.sigma)} d ({percent(mode.weight)})" for mode in modes]
    rest = 1 - sum(mode.weight for mode in modes)
    return ", ".join(parts + [f"elsewhere ({percent(rest)})"] * (rest >= 0.01))


def warnings(result: Result) -> list[tuple[str, str]]:
    """(pairs, warning). Warnings that differ only in their numbers are said once, with them all."""
    groups: dict[tuple[str, ...], list[tuple[Delay, list[str]]]] = {}
    for pair in result.delays:
        for warning in pair.warnings:
            parts = _NUMBER.split(warning)
            groups.setdefault(tuple(parts[::2]), []).append((pair, parts))
    lines = []
    for group in groups.values():
        pairs, texts = zip(*group, strict=True)
        parts = [p[0] if len(set(p)) == 1 else " / ".join(p) for p in zip(*texts, strict=True)]
        lines.append((_pairs_label(result, pairs), "".join(parts)))
    return lines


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
    return (
        "every pair" if len(pairs) == len(result.delays) > 1 else ", ".join(map(pair_name, pairs))
    )


def window_in_words(result: Result) -> str:
    window = result.window
    source = ", chosen from the data" if window.chosen else ""
    return f"{window.min_delay:g} to {window.max_delay:g} d{source}"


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


def support(pair: Delay) -> Iterator[str]:
    """How much the curves say about a pair that has a posterior."""
    if pair.evidence is not None and math.isfinite(pair.evidence):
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
