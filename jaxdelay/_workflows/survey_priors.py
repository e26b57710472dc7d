"""What is known of a survey's lenses: of all alike, and of each from a table."""

import hashlib
import os
from collections.abc import Iterable
from typing import Any

from jaxdelay._data.knowledge import BoundsLike, split_bounds
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._geometry.predicting import predicted
from jaxdelay._io.many.priors import Known, read_priors
from jaxdelay._io.positions import read_positions
from jaxdelay._io.reading.table import counted, listed
from jaxdelay._workflows.choices import check_prior, warn


class SurveyPriors:
    """Checked as they are made, so that a slip in the table is refused before any work."""

    def __init__(
        self,
        prior: BoundsLike | None,
        separation: float | None,
        table: str | os.PathLike | None,
        positions: str | os.PathLike | None,
    ) -> None:
        check_prior(prior, separation)
        self._prior = prior
        self._separation = separation
        self._table = table
        self._each: dict[str, Known] = {}
        self._positions_table = positions
        self._positions = {} if positions is None else read_positions(positions)
        if "" in self._positions:
            raise InputError(f"{positions} needs a column lens, with a name in every row")
        self._positions = {name.casefold(): each for name, each in self._positions.items()}
        if table is None:
            return
        self._each, unused = read_priors(table)
        for known in self._each.values():
            try:
                check_prior(known.bounds, known.separation)
            except InputError as error:
                raise self._about(known, error) from error
        if unused:
            warn(f"{table}: ignored the columns {listed(unused)}")

    @property
    def has_separations(self) -> bool:
        return bool(self._separation or any(known.separation for known in self._each.values()))

    def fingerprint(self) -> dict[str, Any]:
        return {
            "prior": self._prior and repr(split_bounds(self._prior)),
            "separation": self._separation,
            "priors": hashlib.sha256(ascii(self._each).encode()).hexdigest(),
            "positions": hashlib.sha256(ascii(self._positions).encode()).hexdigest(),
        }

    def applied(self, name: str, lens: Lens) -> Lens:
        lens = lens.with_prior(self._prior, self._separation)
        if positions := self._positions.get(name.casefold()):
            try:
                lens = lens.with_prior(predicted=predicted(positions))
            except InputError as error:
                raise InputError(f"{self._positions_table}, lens {name}: {error}") from error
        if not (known := self._each.get(name.casefold())):
            return lens
        try:
            return lens.with_prior(known.bounds, known.separation)
        except InputError as error:
            raise self._about(known, error) from error

    def report_unmatched(self, names: Iterable[str]) -> None:
        names = list(names)
        found = {name.casefold() for name in names}
        if self._positions and (
            lacking := [x for x in names if x.casefold() not in self._positions]
        ):
            warn(f"{self._positions_table} has no positions for {listed(lacking)}")
        if unmatched := [known.name for key, known in self._each.items() if key not in found]:
            warn(
                f"{self._table}: no lens matches {counted(len(unmatched), 'name')}, whose priors "
                f"are not used: {listed(unmatched)}"
            )

    def _about(self, known: Known, error: InputError) -> InputError:
        return InputError(f"{self._table}, lens {known.name}: {str(error).removeprefix('--')}")
