"""Warnings that say what was assumed or found, and that leave a delay as reliable as it was."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

BLIND = (
    "this method ignores microlensing, shared errors and rival delays, so it may be far off even "
    "where it is called reliable; prefer gp"
)
EITHER_SOURCE = (
    "a quasar and a supernova fit these curves about equally well; say which it is with "
    "--source quasar or --source supernova"
)


def calibration_remarks(settings: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """From the settings that gp stores for each data set."""
    if jumps := [jump for each in settings for jump in each.get("camera_jumps", ())]:
        yield (
            f"all images jump by {max(jumps):.2f} mag from night to night, which was fitted as two "
            "cameras; label each point's telescope"
        )
    sizes = [each["hyperparameters"]["slow_error"] for each in settings if "slow_error" in each]
    if sizes:
        yield f"the fit allows for a slow error of {max(sizes):.3f} mag that the images share"
