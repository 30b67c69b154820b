"""Finding the other sources of a field that the data call for, and fitting them with the target."""
