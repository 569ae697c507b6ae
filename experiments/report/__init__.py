"""Writes results as one page that a reader can explore offline."""
