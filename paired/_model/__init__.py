"""The one model, on bare arrays: prior, cadence, forward model, likelihood, and their cache."""
