"""The model that a fit starts from, built from the IRFs and from templates."""
