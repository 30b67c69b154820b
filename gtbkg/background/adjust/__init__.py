"""Fitting a model's error budget to the events round a request."""
