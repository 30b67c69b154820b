"""What is measured from a dataset: flux, spectrum, position, light curve and neighbours."""
