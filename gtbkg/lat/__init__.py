"""The instrument and its files."""
