"""Footprints and areas: as text, as pictures, and as GeoJSON and KML."""
