"""The one layer that reads users' files."""

from edumarkets.tables.areas import read_areas
from edumarkets.tables.providers import read_providers
from edumarkets.tables.reading import read_table

__all__ = ["read_areas", "read_providers", "read_table"]
