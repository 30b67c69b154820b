"""Likelihoods, limits, significances, trials and scans: arrays in, arrays out."""
