"""Runs the paper's experiments, and holds its claims against their traces."""
