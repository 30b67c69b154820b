"""gtbkgcalib's work: fitting a background model to events and counts maps.

`plan.py` resolves the inputs, `start/` builds the model that a fit starts from, `joint/` and `paper/`
are the two methods, and `calibration.py` runs them.
"""
