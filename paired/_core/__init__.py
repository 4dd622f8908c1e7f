"""What every layer shares: errors, settings, flags, the Gaia release, safe files."""
