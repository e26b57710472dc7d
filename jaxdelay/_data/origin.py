"""What is known of a data set beside its numbers."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Origin:
    """Where a data set came from, and what was learned in reading it.

    Attributes:
        name: the label in tables and plots.
        epoch: the time subtracted from the data set's times.
        telescopes: the names behind `DataSet.telescope`.
        checksums: the SHA-256 of each file read, by path.
        notes: what was assumed or dropped, in words.
        settings: estimator settings for this data set alone: any of `bandwidth`, `bin_size`,
            `decorrelation` and `nu`.
        covariates: the names behind `DataSet.covariates`.
        band: the filter's name, if it is known.
        wavelength: the band's, in nm, if it is known.
        clock: names the zero of the times. Data sets with the same clock, other than None, are
            known to agree on `epoch` + `time`, and may share one source.
        pedestals: the constant that was added to each image's difference fluxes.
    """

    name: str
    epoch: float = 0.0
    telescopes: tuple[str, ...] = ()
    checksums: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    settings: dict[str, float | str] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    band: str | None = None
    wavelength: float | None = None
    clock: str | None = None
    pedestals: dict[str, float] = field(default_factory=dict)
