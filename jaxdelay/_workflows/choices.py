"""Checks of a user's choices that need no lens, and so come before any work."""

from jaxdelay._data.knowledge import (
    BoundsLike,
    check_consistent,
    check_separation,
    parse_bounds,
    split_bounds,
)
from jaxdelay._errors import InputError


def check_prior(prior: BoundsLike | None, separation: float | None) -> None:
    """Refuse a prior that no lens could have."""
    check_separation(separation)
    if prior is None:
        return
    pairs = [pair for pair, _, _ in split_bounds(prior)]
    labels = [pair if isinstance(pair, tuple) else str(pair).split("-") for pair in pairs]
    for pair, names in zip(pairs, labels, strict=True):
        if len({str(name).strip() for name in names} - {""}) < 2:
            raise InputError(f"--prior names the pair {pair!r}; give two images, as in A-B")
    # Labels that hold hyphens themselves can be told apart only once a lens is read.
    if all(len(names) == 2 for names in labels):
        images = list(dict.fromkeys(str(name).strip() for names in labels for name in names))
        check_consistent(parse_bounds(prior, images), images)
