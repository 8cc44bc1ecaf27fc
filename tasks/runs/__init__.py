"""Runs: where they lie in a sweep, their inputs, and how each came out."""
