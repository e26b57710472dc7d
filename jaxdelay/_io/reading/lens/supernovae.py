"""The choice between the magnitudes and the fluxes of tables that have both.

A supernova needs its fluxes: it has no magnitude before it explodes, or once it has faded.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from jaxdelay._data.transients import quick_look
from jaxdelay._errors import InputError
from jaxdelay._io.reading.lens.assemble import assemble, joined
from jaxdelay._io.reading.lens.merge import merge_images
from jaxdelay._io.reading.measurements.measure import measure
from jaxdelay._io.reading.measurements.points import Measurements
from jaxdelay._io.reading.options import Options
from jaxdelay._io.reading.table import Table

_NOTE = "read the fluxes and not the magnitudes, as for a supernova (change with --units mag)"


def data_sets(tables: Sequence[Table], options: Options) -> list[Measurements]:
    if options.units or options.prefers:
        return _read(tables, options)
    try:
        usual = _read(tables, options)
    except InputError:
        if fluxes := _fluxes(tables, options, []):
            return fluxes
        raise
    has_both = any(item.has_fluxes_too for item in usual)
    return (has_both and _fluxes(tables, options, usual)) or usual


def _read(tables: Sequence[Table], options: Options) -> list[Measurements]:
    bands_in_names = str(options.columns.get("band", "")).lower() != "none"
    return merge_images(measure(tables, options), bands_in_names, options.unresolved)


def _fluxes(
    tables: Sequence[Table], options: Options, usual: Sequence[Measurements]
) -> list[Measurements]:
    """Empty if they are unusable or a quasar's, as its magnitudes may show if they lack nothing."""
    with suppress(InputError):
        fluxes = _read(tables, replace(options, prefers="flux"))
        if not (_has_errors(fluxes) or (usual and not _has_errors(usual))):
            return []
        if _is_quasar(fluxes, options):
            return []
        with suppress(InputError):
            if _size(usual) >= _size(fluxes) and _is_quasar(usual, options):
                return []
        if any(item.has_fluxes_too for item in fluxes):
            return []
        return [replace(item, notes=[*item.notes, _NOTE]) for item in fluxes]
    return []


def _is_quasar(items: Sequence[Measurements], options: Options) -> bool:
    look = quick_look(joined(assemble(items, options.images), items, options.images))
    return look.is_sure and not (look.is_transient or options.unresolved)


def _has_errors(items: Sequence[Measurements]) -> bool:
    return all(points.error is not None for item in items for points in item.images.values())


def _size(items: Sequence[Measurements]) -> int:
    return sum(points.time.size for item in items for points in item.images.values())
