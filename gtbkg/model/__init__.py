"""The background model, its file and the shipped models."""
