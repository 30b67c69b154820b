"""Cuts, intervals, channels and ROIs, resolved from a tool's parameters and its files.

The sky is described at four levels. A `Circle` (in `lat.cuts`) is a cone, as in gtselect. A
`RegionPatch` is a circle less what some outlines cut away. A `Region` is any part of the sky, made
of patches. `ChannelRois` says which region is the ROI of each energy channel; it is chosen from the
user's `RoiParameters`.
"""
