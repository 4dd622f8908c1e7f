"""Our results against known binaries, quiet stars and Gaia's own statistics."""

from paired._validation.known import known_semiamplitudes, with_local_gaia
from paired._validation.report import Report, compare

__all__ = ["Report", "compare", "known_semiamplitudes", "with_local_gaia"]
