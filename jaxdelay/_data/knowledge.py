"""What a user knows about a lens before its light curves are fitted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from jaxdelay._errors import InputError

MAX_DELAY = 100_000.0
SEPARATIONS = (0.05, 120.0)

# As {"A-B": (10, 80)}, {"A-B": "10.."} or ["A-B=10..80"]. A pair may be a tuple of two labels.
BoundsLike = str | Sequence[str] | Mapping


@dataclass(frozen=True)
class Bound:
    """Image `second` lags image `first` by `low` to `high` days. None leaves an end open."""

    first: str
    second: str
    low: float | None
    high: float | None

    @property
    def ends(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def __str__(self) -> str:
        low, high = ("" if end is None else f"{end:g}" for end in (self.low, self.high))
        return f"{self.first}-{self.second}={low}..{high}"


def split_bounds(given: BoundsLike) -> list[tuple[object, float | None, float | None]]:
    """(pair, low, high) for each bound. This refuses whatever would be wrong for any lens."""
    if isinstance(given, Mapping):
        entries = list(given.items())
    elif isinstance(given, Sequence):
        texts = [given] if isinstance(given, str) else given
        entries = [str(text).rpartition("=")[::2] for text in texts]
    else:
        raise InputError('give the prior as {"A-B": (10, 80)} or ["A-B=10..80"]')
    return [(pair, *_ends(pair, span)) for pair, span in entries]


def parse_bounds(given: BoundsLike, images: Sequence[str]) -> tuple[Bound, ...]:
    return tuple(Bound(*_pair(pair, images), low, high) for pair, low, high in split_bounds(given))


def check_consistent(bounds: Sequence[Bound], images: Sequence[str]) -> None:
    """Refuse bounds that no arrival times satisfy, which is a negative cycle of greatest lags."""
    longest = {(a, b): 0.0 if a == b else math.inf for a in images for b in images}
    for bound in bounds:
        (low, high), forth = bound.ends, (bound.first, bound.second)
        longest[forth] = min(longest[forth], high)
        longest[forth[::-1]] = min(longest[forth[::-1]], -low)
    for via in images:
        for a, b in longest:
            longest[a, b] = min(longest[a, b], longest[a, via] + longest[via, b])
    if any(longest[a, b] + longest[b, a] <= 0 for a, b in longest if a != b):
        raise InputError(
            f"the priors {', '.join(map(str, bounds))} contradict each other; "
            "a delay is positive when the second image lags the first"
        )


def check_separation(separation: float | None) -> None:
    least, most = SEPARATIONS
    if separation is not None and not (
        isinstance(separation, int | float | Real) and least <= float(separation) <= most
    ):
        raise InputError(
            f"--separation is {separation}; give the greatest distance between two images, "
            f"from {least:g} to {most:g} arcseconds"
        )


def _ends(pair: object, span: object) -> tuple[float | None, float | None]:
    shown = f"{pair}={span}" if pair else span
    try:
        parts = span.split("..") if isinstance(span, str) else span
        low, high = (_end(part) for part in parts)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        low = high = None
    if not pair or (low is None and high is None) or "..." in str(span):
        raise InputError(
            f"--prior is {shown!r}; give PAIR=LOW..HIGH in days, as in A-B=10..80 or A-B=0.."
        )
    if any(end is not None and not abs(end) <= MAX_DELAY for end in (low, high)):
        raise InputError(f"--prior is {shown!r}; give numbers of days within ±{MAX_DELAY:g}")
    if low is not None and high is not None and low >= high:
        raise InputError(f"--prior {shown!r} is empty; give the lower end first")
    return low, high


def _end(part: str | float | None) -> float | None:
    if part is None or not str(part).strip():
        return None
    number = float(str(part).replace("\u2212", "-"))
    return None if math.isinf(number) else number


def _pair(pair: object, images: Sequence[str]) -> tuple[str, str]:
    """Labels may hold hyphens themselves, so the pair is matched whole."""
    text = "-".join(map(str, pair)) if isinstance(pair, tuple) else str(pair)
    for fold in (str, str.casefold):
        for first in images:
            for second in images:
                wanted = fold(f"{first}-{second}").replace(" ", "")
                if first != second and wanted == fold(text).replace(" ", ""):
                    return first, second
    raise InputError(
        f"--prior names the pair {text!r}; give two different images of {', '.join(images)}, "
        f"as in {images[0]}-{images[1]}"
    )
