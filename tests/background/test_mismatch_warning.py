"""gtbkgest's comparison of the model with the events outside the request."""

from dataclasses import replace

import pytest
from rounding import assert_same
from running import (
    DEC,
    FT2,
    RA,
    TRIGGER,
    collected_warnings,
    load,
    model_path,
    save,
    unadjusted,
    with_rows,
)

import gtbkg


@pytest.mark.parametrize(
    "scale, afterglow, window, warns",
    [
        (1, None, 0, False),
        (1, 3e-4, 0, False),
        (1, 3e-3, 4000, False),
        (0.65, None, 0, True),
        (1.4, None, 0, True),
        (1.5, 1e-5, 0, True),
    ],
)
def test_a_mismatch_is_warned_of_but_an_afterglow_is_not(scale, afterglow, window, warns):
    model = load(model_path("P8R3_TRANSIENT020E"))
    truth = save(
        replace(model, drift=model.drift.with_values(scale * model.drift.values)), "truth.fits"
    )
    burst = {"trigtime": TRIGGER, "burstflux": afterglow, "burstlength": 9000, "burstindex": 2.3}
    gtbkg.simulate_events(
        FT2, "ft1.fits", calfile=truth, ra=RA, dec=DEC, rad=30, emin=100, emax=1e5, seed=1, **burst
    )
    request = {"tstart": TRIGGER + window, "tstop": TRIGGER + window + 100, "rad": 12}
    with collected_warnings() as messages:
        result = unadjusted("ft1.fits", FT2, **request)
    assert any("does not match" in message for message in messages) == warns
    assert_same(
        result.counts,
        unadjusted(with_rows("ft1.fits", "none.fits", slice(0)), FT2, **request).counts,
    )
