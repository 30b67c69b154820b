"""Selection × pointing × model → prediction. Nothing else evaluates a model."""
