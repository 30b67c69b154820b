"""The algebra of good time intervals."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gtbkg.lat.gti import Gti

intervals = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=6)


def both_forms(pairs):
    return Gti.union(*np.reshape(pairs, (-1, 2)).T), {
        t for low, high in pairs for t in range(low, high)
    }


@given(intervals, intervals)
def test_gti_algebra_is_that_of_sets(first, second):
    (a, in_a), (b, in_b) = both_forms(first), both_forms(second)
    for gti, seconds in ((a | b, in_a | in_b), (a & b, in_a & in_b), (a - b, in_a - in_b)):
        assert set(np.flatnonzero(gti.contains(np.arange(41) + 0.5))) == seconds
        assert list(gti.elapsed(np.arange(42.0))) == [
            sum(t < end for t in seconds) for end in range(42)
        ]
        assert np.all(gti.stop > gti.start) and np.all(gti.start[1:] >= gti.stop[:-1])
        if seconds:
            assert list(gti.time_at(np.arange(len(seconds)) + 0.5)) == [
                t + 0.5 for t in sorted(seconds)
            ]
