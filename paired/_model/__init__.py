"""Arrays in, arrays out: scatter, p-value, Kepler and K. No tables, files or network."""
