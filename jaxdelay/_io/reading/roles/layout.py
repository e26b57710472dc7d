"""The role of every column of one lens's table, and what to say about them."""

from dataclasses import dataclass, replace

from jaxdelay._io.reading.cells.values import is_blank, is_numeric
from jaxdelay._io.reading.names import CONDITIONS, Meaning
from jaxdelay._io.reading.roles.curves import Curve, error_role, find_curves
from jaxdelay._io.reading.roles.labels import Labels, telescope_columns, verdict_column
from jaxdelay._io.reading.roles.meanings import Meanings
from jaxdelay._io.reading.surveys import Survey
from jaxdelay._io.reading.table import Column, Table, listed


@dataclass(frozen=True)
class Layout:
    """Columns by role.

    Attributes:
        system: that of each row's magnitude or zero point, such as AB or Vega.
        exposure: tells apart exposures that share a time.
        sign: that of a difference given as a magnitude.
        position: right ascension and declination.
    """

    curves: list[Curve]
    labels: Labels
    band: Column | None
    telescopes: list[Column]
    system: Column | None
    conditions: dict[str, Column]
    exposure: Column | None
    sign: Column | None
    position: tuple[Column | None, Column | None]
    survey: Survey | None
    ignored: list[Column]
    notes: list[str]


def find_layout(table: Table, meanings: Meanings, labels: Labels, units: str | None) -> Layout:
    curves = find_curves(table, meanings, labels, units)
    if meanings.choices.given("flag") is None and (verdict := verdict_column(table, meanings)):
        flag = (verdict, Meaning("flag"))
        curves = [replace(curve, flags=[*curve.flags, flag]) for curve in curves]
    conditions = {
        name: column for name in CONDITIONS if (column := meanings.first(name)) is not None
    }
    conditions = {name: column for name, column in conditions.items() if is_numeric(column)}
    band, sign, system = map(meanings.first, ("band", "sign", "system"))
    single = {"lens": labels.lens, "id": labels.id, "image": labels.image, "band": band}
    single |= {"sign": sign, "system": system}
    roles = {c.number: role for role, c in (single | conditions).items() if c}
    roles |= _curve_roles(curves)
    telescopes = telescope_columns(table, meanings, set(roles))
    roles |= {column.number: "telescope" for column in telescopes}
    ignored = [c for c in table.columns if c.number not in roles and not is_blank(c)]
    layout = Layout(
        curves,
        labels,
        band,
        telescopes,
        system,
        conditions,
        meanings.first("exposure"),
        sign,
        (meanings.first("ra"), meanings.first("dec")),
        meanings.survey,
        ignored,
        notes=[],
    )
    return replace(layout, notes=_notes(layout, meanings, roles))


def _curve_roles(curves: list[Curve]) -> dict[int, str]:
    roles = {}
    own_times = len({curve.time.number for curve in curves}) > 1
    for curve in curves:
        roles[curve.time.number] = f"{curve.image}_time" if own_times else "time"
        roles[curve.value.number] = curve.image or "value"
        if curve.error:
            roles[curve.error.number] = error_role(curve.image, "")
        if curve.zero_point:
            roles[curve.zero_point[0].number] = "zero_point"
        roles |= {column.number: meaning.role for column, meaning in curve.flags}
        roles |= {column.number: role for role, column in curve.extras.items()}
    return roles


def _notes(layout: Layout, meanings: Meanings, roles: dict[int, str]) -> list[str]:
    notes = []
    if meanings.headless:
        order = ", ".join(f"{number}={roles[number]}" for number in sorted(roles))
        notes.append(f"no header; read the columns as {order} (change with --column)")
    if layout.survey and meanings.conventions:
        values = listed([curve.value.name for curve in layout.curves])
        notes.append(f"read {values} by the conventions of {layout.survey.name}")
    for column in layout.telescopes:
        if not meanings.headless and meanings.own(column) != Meaning("telescope"):
            notes.append(f"took {column} to label telescopes (change with --column telescope=none)")
    errors = [curve.error for curve in layout.curves if curve.error]
    for column in {column.number: column for column in errors}.values():
        served = sum(other is column for other in errors)
        if served > 1:
            which = "every curve" if served == len(layout.curves) else f"{served} curves"
            notes.append(f"took {column} as the errors of {which}")
    if layout.conditions:
        names = [column.name or str(column.number) for column in layout.conditions.values()]
        notes.append(f"observing conditions: {listed(names)}")
    if layout.ignored:
        names = [column.name or str(column.number) for column in layout.ignored]
        notes.append(f"ignored columns: {listed(names)}")
    return notes
