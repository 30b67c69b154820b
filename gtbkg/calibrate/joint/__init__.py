"""method=JOINT: penalised Poisson maximum likelihood over all the data.

`fit.py` runs it. The model is held as `tables.py` says, each table being its start times one of
`corrections.py` with the priors of `priors.py`. `posterior.py` adds the likelihoods of events and
maps.
"""
