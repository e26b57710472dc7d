"""The reasons for which a delay is not reliable: a code for each, and its sentence."""

import enum
from collections.abc import Iterable
from typing import Self

from jaxdelay._search.rules import SHORTEST_IN_A_SUM, WIDEST_DAYS, WIDEST_SHARE


class Doubt(enum.IntFlag):
    """Why a delay is not reliable. Each reason is one bit, so a code can be traced by JAX.

    `print(Doubt(code))` gives the sentences, and `code & Doubt.RIVALS` tests for one reason.
    A result stores the names, in lower case.
    """

    UNRELATED = 1 << 0
    RIVALS = 1 << 1
    WIDE = 1 << 2
    IRREGULAR = 1 << 3
    SAME_NUMBERS = 1 << 4
    STEPS = 1 << 5
    FEW_NIGHTS = 1 << 6  # Only in stored results.
    ABRUPT = 1 << 7
    SLOW_ERRORS = 1 << 8
    AT_EDGE = 1 << 9
    BEYOND_DATA = 1 << 10
    AT_BOUND = 1 << 11
    NO_OVERLAP = 1 << 12
    NO_DELAY = 1 << 13
    NOT_A_QUASAR = 1 << 14
    UNCHECKED_ZERO = 1 << 15
    UNCHECKED_REPEATS = 1 << 16
    UNCHECKED_TRANSIENT = 1 << 17
    COARSE = 1 << 18
    BLENDED = 1 << 19
    SINGLE = 1 << 20
    TOO_CLOSE = 1 << 21
    UNSEEN = 1 << 22

    @classmethod
    def _missing_(cls, value: object) -> Self:
        """An array of one code serves as well as a number."""
        return super()._missing_(value) if isinstance(value, int) else cls(int(value))  # type: ignore[call-overload]

    def __str__(self) -> str:
        return "; ".join(sentences(self)) or "reliable"

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)


# The doubts whose cause the posterior shows. After any other it may be sharp, and wrong.
IN_THE_POSTERIOR = Doubt.UNRELATED | Doubt.RIVALS | Doubt.WIDE | Doubt.NO_OVERLAP | Doubt.UNSEEN

_UNCHECKED = "; give a Lens or a stack, whose model is chosen on the host"
SENTENCES = {
    Doubt.UNRELATED: "the curves could be unrelated",
    Doubt.RIVALS: "other delays compete",
    Doubt.WIDE: (
        f"the error is too wide: over both {WIDEST_DAYS:g} d and {WIDEST_SHARE:.0%} of the delay"
    ),
    Doubt.IRREGULAR: "the joint posterior is too irregular to sample; fit fewer images",
    Doubt.SAME_NUMBERS: "the two images hold the same numbers; check the columns",
    Doubt.STEPS: (
        "the images take steps together, which mimic a delay of 0; check the zero points, or name "
        "each point's telescope if there are several"
    ),
    Doubt.FEW_NIGHTS: (
        "a delay near 0 rests on a few stretches of nights; check them for shared errors"
    ),
    Doubt.ABRUPT: (
        "the images change abruptly together, as a wandering zero point would; check calibration"
    ),
    Doubt.SLOW_ERRORS: "a wide delay near 0 may come from slow errors that the images share",
    Doubt.AT_EDGE: "the best delay lies at the edge of the window; widen it",
    Doubt.BEYOND_DATA: "the delay is longer than the data's span, which is all that was searched",
    Doubt.AT_BOUND: "the best delay lies at or beyond a bound of --prior; check that bound",
    Doubt.NO_OVERLAP: "the shifted curves barely overlap",
    Doubt.NO_DELAY: (
        "no trial delay brings points of both images together, or all cost the same; change the "
        "window"
    ),
    Doubt.NOT_A_QUASAR: (
        "the source is a supernova, which only gp models; use gp, or --source quasar"
    ),
    Doubt.UNCHECKED_ZERO: f"every delay is near 0, as a shared error would make it{_UNCHECKED}",
    Doubt.UNCHECKED_REPEATS: f"the source seems to repeat, so the delay has aliases{_UNCHECKED}",
    Doubt.UNCHECKED_TRANSIENT: f"the source changes as fast as a supernova{_UNCHECKED}",
    Doubt.COARSE: "the window is too wide for a traced fit; narrow it, or give plain numbers",
    Doubt.BLENDED: "a blend's parts are predicted too far apart for this to be the delay of either",
    Doubt.SINGLE: "the sum does not show that both images are there",
    Doubt.TOO_CLOSE: (
        f"within {SHORTEST_IN_A_SUM:g} d, a second image may only mend the shape of the peak"
    ),
    Doubt.UNSEEN: "an image has not been detected",
}
# What follows a sentence, where the number is known.
_DETAILS = {
    Doubt.UNRELATED: ("evidence", "the log evidence for a delay is only {:.1f}"),
    Doubt.SINGLE: ("evidence", "the log evidence for one more is only {:.1f}"),
    Doubt.RIVALS: ("rivals", "they hold {:.1%} of the probability"),
    Doubt.NO_OVERLAP: ("overlap", "{:.0%} of the points share a season"),
}


def sentences(doubts: Doubt, **numbers: float) -> tuple[str, ...]:
    """One for each doubt. `numbers` may give the `evidence`, the `rivals`' weight and `overlap`."""

    def sentence(doubt: Doubt) -> str:
        name, detail = _DETAILS.get(doubt, ("", ""))
        return SENTENCES[doubt] + (f": {detail.format(numbers[name])}" if name in numbers else "")

    return tuple(sentence(doubt) for doubt in Doubt if doubt in doubts)


def names(doubts: Doubt) -> tuple[str, ...]:
    return tuple(name.lower() for name, doubt in Doubt.__members__.items() if doubt in doubts)


def named(stored: Iterable[str]) -> Doubt:
    """A later release's doubt counts as one that the posterior cannot show."""
    return Doubt(sum({Doubt.__members__.get(name.upper(), Doubt.IRREGULAR) for name in stored}))
