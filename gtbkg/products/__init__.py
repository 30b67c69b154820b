"""What is written: spectra, responses, light curves, maps, templates and figures."""
