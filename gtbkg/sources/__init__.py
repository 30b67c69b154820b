"""Point sources: their tracks, spectral shapes and light curves."""
