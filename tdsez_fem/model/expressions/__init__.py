"""A user's formulas, as text or as Python functions."""
