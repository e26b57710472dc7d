"""The table of light curves in a file that holds several tables."""

from collections.abc import Iterable, Sequence

from jaxdelay._errors import InputError
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.surveys import survey_of
from jaxdelay._io.reading.table import clean, listed


def light_curve_table(
    tables: Sequence[tuple[str, Sequence[str]]], source: str
) -> tuple[int, list[str]]:
    """The index of the one to read, and a note. Each table is a title and its columns' names."""
    if not tables:
        raise InputError(f"{source} holds 0 tables; give a table of light curves")
    titles = [clean(title)[:40] or str(number) for number, (title, _) in enumerate(tables, 1)]
    found = [index for index, (_, names) in enumerate(tables) if holds_curves(names)]
    if len(tables) == 1:
        return 0, []
    if len(found) != 1:
        raise InputError(
            f"{source} holds {len(tables)} tables ({listed(titles)}); "
            "save each light-curve table on its own"
        )
    title = titles.pop(found[0])
    return found[0], [f"read the table {title}, and ignored {listed(titles)}"]


def holds_curves(names: Iterable[str]) -> bool:
    names = tuple(names)
    roles = {meaning_of(name).role for name in names}
    return {"time", "value"} <= roles or survey_of(names) is not None
