"""Trigger names, notices and the archives. Nothing else in gtbkg touches the network."""
