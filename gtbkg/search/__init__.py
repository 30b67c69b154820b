"""Many positions and time windows: the candidates among them, their chance, and limit maps."""
