"""Significances, limits and Bayesian blocks: arrays in, arrays out."""
