"""Build the model's packaged tables: ``python -m paired._model.tabulate``."""
