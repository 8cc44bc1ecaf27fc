"""The WGS84 Earth, in SI units."""

GM = 3.986004418e14
J2 = 1.08262668e-3
ROTATION = 7.292115e-5
EQUATORIAL_RADIUS = 6378137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
# (a/b)²: the surface is x² + y² + POLAR_STRETCH z² = a².
POLAR_STRETCH = 1 / (1 - ECCENTRICITY_SQUARED)


Vector = tuple[float, float, float]  # Earth-fixed
Place = tuple[float, float]  # latitude, longitude
