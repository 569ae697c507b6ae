"""Reads results and draws their figure, for the command and for the Python package."""
