"""Predicted counts in regions and maps, and their errors."""
