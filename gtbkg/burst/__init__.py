"""A burst's detection, spectrum, position and light curve, by unbinned likelihood."""
