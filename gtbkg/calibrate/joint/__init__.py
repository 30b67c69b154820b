"""method=JOINT: penalised Poisson maximum likelihood over all the data."""
