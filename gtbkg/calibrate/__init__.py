"""Fitting a model to events and counts maps."""
