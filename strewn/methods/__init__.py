"""Procedures that run sweeps, or chosen points, until they have an answer."""
