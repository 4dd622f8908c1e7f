"""The published catalogue: download it, index it, match it, and compare with it."""

from paired._catalog.catalog import Catalog, add_catalog

__all__ = ["Catalog", "add_catalog"]
