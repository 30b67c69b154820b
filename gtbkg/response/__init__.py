"""A point source seen along the pointing: its exposure, PSF and energy dispersion."""
