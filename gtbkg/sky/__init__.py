"""Directions, circles, regions, pixels and HEALPix maps."""
