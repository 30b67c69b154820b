"""The background of LAT Low Energy (LLE) events, fitted to a file's own off-source time."""
