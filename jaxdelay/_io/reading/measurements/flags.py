"""The rows that a table marks as bad."""

import numpy as np

from jaxdelay._io.reading.cells.values import labels
from jaxdelay._io.reading.names import Meaning
from jaxdelay._io.reading.roles.choices import option_name
from jaxdelay._io.reading.roles.labels import GOOD_WORDS
from jaxdelay._io.reading.table import Column, counted

_FALSE = frozenset({"0", "0x0", "false", "f", "no", "n", "falsch", "faux", "falso"})
_TRUE = frozenset({"1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"})


def signs(column: Column) -> np.ndarray:
    """1 or -1, and NaN where the column does not say."""
    words = np.char.replace(np.char.lower(labels(column)), "\u2212", "-")
    said = [np.isin(words, [*_TRUE, "+1", "positive"]), np.isin(words, [*_FALSE, "-1", "negative"])]
    return np.select(said, [1, -1], np.nan)


def flagged_rows(
    column: Column, meaning: Meaning, keep: bool, bad_bits: int | None = None
) -> tuple[np.ndarray, list[str]]:
    """Which rows to drop, and what to say about them."""
    words, places = np.unique(labels(column), return_inverse=True)
    counting = [str(int(x) & bad_bits) if bad_bits and x.isdecimal() else x for x in words]
    bad = np.array([_is_bad(word.lower(), meaning.role) for word in counting])[places]
    if meaning.role == "flag" and not isinstance(column.cells, np.ndarray):
        # Elsewhere these marks stand for a missing cell.
        bad |= np.isin(column.cells, ("*", "**", "?"))
    count, name = counted(bad.sum(), "row"), option_name(column)
    none = np.zeros_like(bad)
    if not bad.any():
        return none, []
    if keep:
        return none, [f"kept {count} flagged in {column}, as asked"]
    # Some tables set a "flag" or a "mask" on their good rows, or grade them.
    is_bitmask = "flag" in column.name.lower() and "0" in words and not set(words) <= {"", "0", "1"}
    if meaning.weak and meaning.role == "flag" and bad.mean() > 0.5 and not is_bitmask:
        return none, [
            f"{column} is set in most rows, so none was dropped; use --column flag={name} if it "
            f"marks bad rows, or --column good={name} if it marks good ones"
        ]
    return bad, [f"dropped {count} flagged in {column}; keep them with --keep-flagged"]


def _is_bad(word: str, role: str) -> bool:
    is_zero = word in _FALSE or (word != "" and not word.strip("0"))
    if role == "good":
        return is_zero or not (word in _TRUE | GOOD_WORDS or word[:1].isdigit() or word == "")
    return not (is_zero or word in GOOD_WORDS or word in ("", "="))
