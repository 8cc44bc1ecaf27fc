"""Falling debris: the Earth, the air, the impact models, ellipses and areas."""
