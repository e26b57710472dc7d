"""A meaning for every column: from the user, a survey's conventions, its name or its place."""

from dataclasses import dataclass

from jaxdelay._io.reading.cells.values import distinct_labels, is_empty
from jaxdelay._io.reading.names import Meaning, meaning_of
from jaxdelay._io.reading.roles.choices import Choices, ColumnNames, chosen_columns
from jaxdelay._io.reading.roles.context import Named, meanings_by_name
from jaxdelay._io.reading.roles.conventions import survey_meanings
from jaxdelay._io.reading.roles.positions import meanings_by_position
from jaxdelay._io.reading.surveys import Survey, survey_of
from jaxdelay._io.reading.table import MAX_LABELS, Column, Table


@dataclass(frozen=True)
class Meanings:
    """What the user chose, and guesses for the other columns.

    Attributes:
        conventions: what the survey says of each column, by name, chosen or not.
    """

    choices: Choices
    guesses: Named
    survey: Survey | None
    conventions: dict[str, Meaning]
    headless: bool

    def guessed(self, *roles: str) -> Named:
        return [(column, meaning) for column, meaning in self.guesses if meaning.role in roles]

    def first(self, role: str) -> Column | None:
        given = self.choices.given(role)
        columns = [column for column, _ in self.guessed(role)] if given is None else given
        return next(iter(columns), None)

    def own(self, column: Column) -> Meaning:
        """What the column says of itself, whatever the user made of it."""
        guess = next((meaning for other, meaning in self.guesses if other is column), None)
        return guess or self.conventions.get(column.name) or meaning_of(column.name)


def find_meanings(table: Table, names: ColumnNames, units: str | None) -> Meanings:
    """`units` chooses between magnitudes and fluxes in a survey's table that has both."""
    choices = chosen_columns(table, names)
    taken = choices.taken()
    free = [column for column in table.columns if column.number not in taken]
    titles = tuple(column.name for column in table.columns)
    values = frozenset(column.name for column, _ in choices.of_role("value"))
    survey = survey_of(titles)
    empty = frozenset(column.name for column in table.columns if survey and is_empty(column))
    conventions = survey_meanings(titles, empty, values, units) or {}
    if conventions:
        guesses = [(column, conventions[column.name]) for column in free]
    elif any(titles):
        guesses = meanings_by_name(free)
    else:
        by_place = meanings_by_position(table, free, {meaning.role for meaning in choices.columns})
        guesses = [(column, by_place.get(column.number, Meaning())) for column in free]
    guesses = [(c, Meaning("system") if _holds_systems(c, m) else m) for c, m in guesses]
    return Meanings(choices, guesses, survey, conventions, not any(titles))


def _holds_systems(column: Column, meaning: Meaning) -> bool:
    """A "system" is a lens, unless it is one of magnitudes."""
    if meaning.role not in ("lens", "") or "sys" not in column.name.lower():
        return False
    return not {"ab", "vega"}.isdisjoint(map(str.lower, distinct_labels(column, MAX_LABELS)))
