"""Reads results and draws their figure, for the commands and the Python package."""
