"""Events, their background and the response: the unbinned likelihood of a point source, and its fits."""
