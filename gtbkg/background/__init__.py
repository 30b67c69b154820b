"""The background of a selection: its counts, its rate at events, and their integration grids."""
