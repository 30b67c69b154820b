"""Comparing two runs that should agree but for rounding.

Their last bits may differ: on AVX-512, numpy 1.26 picks its exp and log by where an array lies in memory.
"""

import numpy as np

# A minimiser's path magnifies rounding, so fits agree less closely than estimates.
ESTIMATE, FIT = 1e-10, 1e-6


def assert_same(found, expected, precision=ESTIMATE):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=precision)


def assert_same_rows(found, expected, precision=FIT):
    """Compare two tables or record arrays, whose text and integers must be equal."""
    assert found.dtype.names == expected.dtype.names
    for name in found.dtype.names:
        if found[name].dtype.kind == "f":
            assert_same(found[name], expected[name], precision)
        else:
            assert found[name].tolist() == expected[name].tolist(), name
