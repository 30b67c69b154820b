"""An observation with its background, and the likelihood of any list of sources."""
