"""Correlation by reordering a design's runs, so that each input keeps its values."""
