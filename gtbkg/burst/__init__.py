"""gtbkgburst's sequence of searches and fits."""
