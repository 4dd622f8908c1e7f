"""What every room shares: errors, flags, settings, `Stars`, and the facts of the Gaia release."""

__version__ = "0.3.0"
