"""The conventions of surveys and pipelines. Another survey is another entry of `SURVEYS`.

Column names are regular expressions, matched whole and in any letter case. In them, `{image}`
stands for the label of an image, and `{band}` for one of the survey's `bands`.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from jaxdelay._data.curves import Units


@dataclass(frozen=True)
class Photometry:
    """One way in which a table gives brightness.

    Attributes:
        differences: whether a reference flux has been subtracted, or None if that varies.
            A difference in magnitudes has its sign in a column of that role, or else before it.
        roles: columns that serve this measurement alone, as for `Survey`. An "other_error" is
            the other side of an error bar, and is averaged with `error`.
        spare: magnitudes, for the rows that lack this flux.
    """

    value: str
    error: str
    units: Units = "flux"
    differences: bool | None = False
    roles: Mapping[str, str] = field(default_factory=dict)
    spare: "Photometry | None" = None


@dataclass(frozen=True)
class Survey:
    """A kind of table. Its other columns are never taken for brightness, flags or zero points.

    Attributes:
        marks: a table is of this kind if it has a column for each of these.
        photometry: the first that the table holds is read.
        roles: the columns of each role. Those that `names` knows need not be given.
        bands: the names behind the codes in the band column, or in the names of columns.
        ids_by_field: an object has another id in each field and band.
        zero: the Julian date from which its times count, unless they show it themselves.
        bad_bits: by a pattern of the bands' names, the only bits of a flag that mark a bad row.
        flux_zero: the magnitude of a unit of its fluxes, where no column gives it.
        absent: the value that fills the columns of an image that a lens does not have.
    """

    name: str
    marks: tuple[str, ...]
    photometry: tuple[Photometry, ...]
    roles: Mapping[str, str] = field(default_factory=dict)
    bands: Mapping[str, str] = field(default_factory=dict)
    ids_by_field: bool = False
    zero: float | None = None
    bad_bits: Mapping[str, int] = field(default_factory=dict)
    flux_zero: float | None = None
    absent: float | None = None


# Flags of shape, centroid and dipoles are left out: a lens's own neighbouring images set them.
_RUBIN_FLAGS = (
    "flags?|invalidPsfFlag|psfFlux_flag.*|pixelFlags_"
    "(bad|edge|offimage|(nodata|saturated|cr)(Center)?|(interpolated|suspect)Center)"
)
# Its detectors are calibrated to one scale, and so have no role.
_RUBIN = {"id": "diaObjectId|objectId", "flag": _RUBIN_FLAGS, "": "detector"}
_SCIENCE_FLAG = {"flag": "(forced_PsfFlux|scienceFlux)_flag.*"}
_DIFFERENCE_FLAGS = {"flag": "psfDiffFlux_flag|diff_PixelFlags_nodataCenter"}
_ZTF_ZERO = {"zero_point": "zpdiff|magzpsci"}
_ZTF_BANDS = {"1": "zg", "2": "zr", "3": "zi"}
_GAIA_BANDS, _GAIA_ZERO = {"g": "G", "bp": "BP", "rp": "RP"}, 2_455_197.5
# Every alias that sncosmo takes. Those of its times, bands and systems are usual names.
_FLUX, _FLUX_ERROR, _ZERO = "f|flux", "fe|fluxerr(or)?", "zpt?|zerop(oin)?t"
_SNCOSMO = (
    Photometry(_FLUX, _FLUX_ERROR, "flux", None, {"zero_point": _ZERO}),
    Photometry("mag", "magerr", "mag"),
)
_UNFORCED = Photometry("unforced_mag", "unforced_mag_error", "mag", True, {"sign": ".*_status"})
_CATALOGUED = Photometry("magnitude", "e_magnitude", "mag", roles={"flag": "upperlimit"})

SURVEYS = (
    Survey(
        "Rubin forced photometry",
        marks=(
            "psf(Diff)?Flux",
            "psfDiffFlux|expMidptMJD|invalidPsfFlag|forcedSource(OnDiaObject)?Id",
        ),
        # A difference is free of the galaxy's light, of which a total takes more in poor seeing.
        photometry=(
            Photometry("psfDiffFlux", "psfDiffFluxErr", "flux", True, _DIFFERENCE_FLAGS),
            Photometry("scienceFlux", "scienceFluxErr", roles=_SCIENCE_FLAG),
            Photometry("psfFlux", "psfFluxErr"),
            Photometry("psfMag", "psfMagErr", "mag"),
        ),
        roles=_RUBIN,
    ),
    Survey(
        "Rubin DiaSource",
        marks=(
            "psf?Flux|scienceFlux",
            "scienceFlux|totFlux|dia(Forced)?SourceId|diaObjectId",
            "midpoint(Mjd)?Tai|scienceFlux|totFlux|dia(Forced)?SourceId",
        ),
        photometry=(
            Photometry("psf?Flux", "psf?FluxErr", differences=True),
            Photometry("scienceFlux|totFlux", "(science|tot)FluxErr", roles=_SCIENCE_FLAG),
        ),
        roles=_RUBIN | {"time": "midpoint(Mjd)?Tai"},
    ),
    Survey(
        "ZTF light curves",
        marks=("oid|objectid|ps1_objid", "catflags|filtercode", "mag"),
        photometry=(Photometry("mag", "magerr", "mag"),),
        roles={"id": "oid|objectid|ps1_objid", "time": "h?mjd", "flag": "catflags"},
        bands=_ZTF_BANDS,
        ids_by_field=True,
    ),
    Survey(
        "ZTF forced photometry",
        marks=("forcediffimflux",),
        photometry=(
            Photometry("forcediffimflux", "forcediffimfluxunc", "flux", True, _ZTF_ZERO),
            Photometry("forcediffimfluxap", "forcediffimfluxuncap", "flux", True, _ZTF_ZERO),
        ),
        # Each field has its own reference image.
        roles={"flag": "infobitssci", "telescope": "field|rfid", "seeing": "sciinpseeing"},
        bands=_ZTF_BANDS,
    ),
    Survey(
        "ZTF alerts",
        marks=("mag(psf)?", "isdiffpos"),
        photometry=(
            Photometry("magpsf", "sigmapsf", "mag", True, {"sign": "isdiffpos"}),
            Photometry("mag", "e_mag", "mag", True, {"sign": "isdiffpos"}),
            Photometry("mag(psf)?_corr", "(e_mag|sigmapsf)_corr_ext", "mag"),
        ),
        roles={"id": "objectId|oid", "telescope": "rfid"},
        bands=_ZTF_BANDS,
    ),
    Survey(
        "Lasair",
        marks=("unforced_mag_status",),
        photometry=(
            Photometry("forced_ujy", "forced_ujy_error", "flux", True, spare=_UNFORCED),
            _UNFORCED,
        ),
        flux_zero=23.9,
    ),
    Survey(
        "ATLAS forced photometry",
        marks=("uJy", "duJy"),
        photometry=(Photometry("uJy", "duJy", "flux", True), Photometry("m", "dm", "mag", True)),
        roles={"band": "F|filter", "flag": "err", "seeing": "maj", "exposure": "Obs"},
    ),
    Survey(
        "Gaia epoch photometry",
        marks=("(g_transit|[br]p_obs)_time|transit_id", "((g_transit|[br]p)_)?flux_error"),
        photometry=(Photometry("({band}_)?(transit_)?flux", "({band}_)?(transit_)?flux_error"),),
        roles={
            "id": "source_id",
            "time": "({band}_(transit|obs)_)?time",
            "flag": "variability_flag_{band}_reject|rejected_by_(photometry|variability)",
        },
        bands=_GAIA_BANDS,
        zero=_GAIA_ZERO,
    ),
    Survey(
        "Gaia at VizieR",
        marks=("Time(G|[BR]P)", "F(G|[BR]P)"),
        photometry=(Photometry("F{band}", "e_F{band}"),),
        roles={"id": "Source", "time": "Time{band}", "flag": "{band}rVFlag"},
        bands=_GAIA_BANDS,
        zero=_GAIA_ZERO,
    ),
    Survey(
        "Pan-STARRS detections",
        marks=("obsTime", "filterID", "psfFlux"),
        photometry=(Photometry("psfFlux", "psfFluxErr"),),
        roles={"id": "objID", "exposure": "imageID", "seeing": "psfMajorFWHM"},
        bands=dict(zip("12345", "grizy", strict=True)),
    ),
    Survey(
        "WISE exposures",
        marks=("w[12]mpro(_ep)?", "mjd"),
        photometry=(Photometry("{band}mpro(_ep)?", "{band}sigmpro(_ep)?", "mag"),),
        roles={"good": "qual_frame", "": "source_id"},
        bands={"w1": "W1", "w2": "W2"},
    ),
    Survey(
        "lightcurver",
        marks=("{image}_d_(flux|mag)(_down)?",),
        photometry=(
            Photometry("{image}_mag", "{image}_d_mag", "mag"),
            Photometry("{image}_flux", "{image}_d_flux", roles={"zero_point": "zeropoint"}),
            Photometry("{image}_mag", "{image}_d_mag_down", "mag"),
        ),
        roles={"time": "mjd", "flag": "flags?"},
    ),
    Survey(
        "SNANA",
        marks=("FLUXCAL",),
        photometry=(Photometry("FLUXCAL", "FLUXCALERR", "flux", None),),
        roles={"band": "FLT|BAND|FILTER"},
    ),
    Survey(
        "ZTF's second supernova release",
        marks=("flux", "flux_err", "zp", "flag", "rcid"),
        photometry=_SNCOSMO,
        roles={"flag": "flag", "": "field_id|rcid"},
        # As ztfcosmo reads them. The higher bits describe the night, or mark a detection.
        bad_bits={".*": 0b11111},
    ),
    Survey(
        "sncosmo",
        marks=(_FLUX, _FLUX_ERROR, _ZERO, "(zp|mag|zpmag)sys"),
        photometry=_SNCOSMO,
        roles={"flag": "flags?"},
        # ZTF's first release gives its pixels' mask, in which 2 and 2048 mark a detected source.
        bad_bits={"(p48|ztf)[gri]": ~(2 | 2048)},
    ),
    Survey(
        "SLSim",
        marks=("mag_image_1", "mag_error_image_1_low"),
        photometry=(
            Photometry(
                "mag_image_{image}",
                "mag_error_image_{image}_low",
                "mag",
                roles={"other_error": "mag_error_image_{image}_high"},
            ),
        ),
        roles={"time": "obs_time"},
        absent=-1,
    ),
    Survey(
        "the Open Supernova Catalog",
        marks=("time", "magnitude", "e_magnitude", "event|upperlimit|u_time|source"),
        photometry=(
            _CATALOGUED,
            Photometry(
                "countrate", "e_countrate", "flux", None, {"zero_point": "zeropoint"}, _CATALOGUED
            ),
        ),
        # Its sources are papers.
        roles={"object": "event", "system": "system", "": "source"},
        # It gives filters of both telescopes these names, so their wavelengths are not known.
        bands={name: f"{name} (Swift or WISE)" for name in ("W1", "W2")},
    ),
)

# A column called "source" that holds one of these names instruments, not objects.
FACILITIES = re.compile(
    r"(?i)(ztf|ptf|atlas|asas.?sn|crts|gaia|lsst|rubin|sdss|des|decam|hsc|ps1|pan.?starrs|ogle"
    r"|hst|jwst|lco|lcogt|lt|not|vst|wfi|euler|smarts|maidanak|mercator|usno|vla)"
)


@lru_cache(maxsize=64)
def survey_of(names: tuple[str, ...]) -> Survey | None:
    for survey in SURVEYS:
        if all(any(matches(mark, name) for name in names) for mark in survey.marks):
            return survey
    return None


def matches(pattern: str, name: str, bands: Iterable[str] = ()) -> re.Match[str] | None:
    """Separators count only beside an image. Brokers add a prefix, as in "r:psfFlux"."""
    name = re.sub(r"^[a-z]:|,$", "", name).replace(" ", "_")
    if "{image}" not in pattern:
        pattern, name = pattern.replace("_", ""), name.replace("_", "")
    pattern = pattern.replace("{band}", f"(?P<band>{'|'.join(bands)})")
    return re.fullmatch(pattern.replace("{image}", "(?P<image>[^_]+)"), name, re.I)
