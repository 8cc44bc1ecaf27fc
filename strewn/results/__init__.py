"""Typed results, and how they are worked out from a store."""
