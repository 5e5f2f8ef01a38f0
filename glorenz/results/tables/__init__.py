"""Results laid out as tables: listed in full, side by side, or summed up."""

from glorenz.results.tables.arrangement import table

__all__ = ["table"]
