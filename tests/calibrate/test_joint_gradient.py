"""JOINT's gradient, against finite differences."""

import numpy as np
import pytest
from flight import data_path
from running import FT1, FT2, example

import gtbkg
from gtbkg.calibrate.joint import posterior


@pytest.mark.parametrize("kinds", ["events", "events from nothing", "map", "both"])
@pytest.mark.slow
def test_the_gradient_is_the_objectives(kinds, monkeypatch):
    data_path("caldb")

    class Checked(Exception):
        pass

    def check(objective, refresh, position, *_):
        if kinds == "both" and not calls:
            calls.append(1)
            return original(objective, refresh, position, 1e9)
        rng = np.random.default_rng(0)
        position = 0.2 * rng.normal(size=len(position))
        inverse = refresh(position)
        gradient = objective(position)[1]
        for _ in range(4):
            step = 0.003 * inverse(gradient * rng.random(len(position)))
            difference = objective(position + step)[0] - objective(position - step)[0]
            assert difference == pytest.approx(2 * gradient @ step, rel=0.01)
        raise Checked

    calls, original = [], posterior.maximise
    example("cube.fits", algorithm="CCUBE", binsz=1, enumbins=3)
    monkeypatch.setattr(posterior, "maximise", check)
    with pytest.raises(Checked):
        gtbkg.calibrate_model(
            {"map": "cube.fits", "both": [FT1, "cube.fits"]}.get(kinds, FT1),
            FT2,
            "model.fits",
            enumbins=8,
            infile="none" if "nothing" in kinds else "DEFAULT",
        )
