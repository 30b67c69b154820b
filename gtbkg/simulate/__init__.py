"""Drawing simulated events from a model, on a real or a generated orbit."""
