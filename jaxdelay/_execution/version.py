"""Which code computed a result."""

from jaxdelay import __version__
from jaxdelay._compiling.source import source_digest

# Taken now: a worker's files may be upgraded while it still runs the code that it imported.
source_digest()


def code_version() -> str:
    """Such as 0.2.0+3f9a1c0b77de. Results with different values must not mix unnoticed."""
    return f"{__version__}+{source_digest()}"
