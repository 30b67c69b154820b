"""A triggered search's results: the file, and the object that Python users get."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gtbkg.files.fits_output import fits_bytes, primary_hdu, table_hdu
from gtbkg.io.adjustment import adjustment_cards
from gtbkg.io.burst import criteria_cards
from gtbkg.io.columns import ENERGY_FLUX_UNIT, FLUX_UNIT, Columns, as_table, flag_column
from gtbkg.io.provenance import model_cards, selection_cards
from gtbkg.lat.headers import MISSION, gti_hdu, time_cards
from gtbkg.search.follow_up import FollowUp
from gtbkg.sky.frames import lon_lat

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_DAY = 86400.0


class Transients:
    """What a search found. What was not measured is None.

    Attributes
    ----------
    detected : bool
        Whether a new source reaches `tsmin` and `sigmin`. A known source's flare does not count.
    significance : float
        Of the best candidate that is no such flare, in sigmas after the trials.
    probability_covered : float
        The sky map's probability that was searched and came into view.
    flux_limit, energy_flux_limit : float
        The upper limit on a source anywhere in that part, in cm⁻² s⁻¹ and erg cm⁻² s⁻¹.
    candidates, skymap, coverage : astropy.table.Table
        The file's tables of those names.
    """

    def __init__(self, found: FollowUp) -> None:
        self._found = found
        self.detected = found.is_detected
        self.significance = found.best.significance if found.best else 0.0
        self.probability_covered = found.coverage.total
        self.flux_limit = found.flux_limit if np.isfinite(found.flux_limit) else None
        self.energy_flux_limit = self.flux_limit and self.flux_limit * found.photon_energy

    def __repr__(self) -> str:
        return (
            f"<Transients: {'a' if self.detected else 'no'} detection, {self.significance:.1f} sigma, "
            f"{self.probability_covered:.0%} covered>"
        )

    @cached_property
    def candidates(self) -> Table:
        return as_table(_candidate_columns(self._found))

    @cached_property
    def skymap(self) -> Table:
        return as_table(_pixel_columns(self._found))

    @cached_property
    def coverage(self) -> Table:
        return as_table(_coverage_columns(self._found))

    def plot(self) -> Figure:
        """Draw the figure of `plotfile` with pyplot."""
        from matplotlib import pyplot

        from gtbkg.plots.search import draw_search

        figure = pyplot.figure()
        draw_search(figure, self._found)
        return figure


def search_bytes(found: FollowUp, history: Sequence[str]) -> bytes:
    """Return gtbkgsearch's FITS file: CANDIDATES, SKYMAP, COVERAGE and GTI."""
    result, prediction = Transients(found), found.prediction
    measured = {
        "OBJECT": (found.sky.skymap.name or None, "from the sky map"),
        "DETECTED": (result.detected, "a new source reaches TSMIN and SIGMIN"),
        "SIGNIF": (result.significance, "sigmas of the best new one, after the trials"),
        "PROBCOV": (result.probability_covered, "probability that was searched and observed"),
        "FLUX_UL": (result.flux_limit, f"[{FLUX_UNIT}] limit for all of that"),
        "EFLUX_UL": (result.energy_flux_limit, f"[{ENERGY_FLUX_UNIT}] the same limit"),
    }
    settings = criteria_cards(found.criteria, found.selection.channels.span, found.irfs)
    cards = selection_cards(prediction) | model_cards(prediction) | settings
    # The centre of the region is no object's position.
    cards = {key: item for key, item in cards.items() if key not in ("RA_OBJ", "DEC_OBJ", "ROIALG")}
    cards |= {key: item for key, item in measured.items() if item[0] is not None}
    times = time_cards(*found.span)
    common = {**MISSION, **times, "TRIGTIME": found.trigger}
    healpix = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NUNIQ",
        "COORDSYS": "C",
        "INDXSCHM": "EXPLICIT",
        "MOCORDER": found.maps.order,
    }
    return fits_bytes(
        [
            primary_hdu("gtbkgsearch", history, cards | adjustment_cards(prediction)),
            table_hdu("CANDIDATES", _candidate_columns(found), common | settings),
            table_hdu("SKYMAP", _pixel_columns(found), common | settings | healpix),
            table_hdu("COVERAGE", _coverage_columns(found), common),
            gti_hdu(found.selection.observation.gti, times),
        ]
    )


def _candidate_columns(found: FollowUp) -> Columns:
    rows, days = found.transients, (found.span[1] - found.span[0]) / _DAY
    ra, dec = lon_lat(np.reshape([one.position for one in rows], (-1, 3)))
    numbers = {
        "RA": (ra, "deg"),
        "DEC": (dec, "deg"),
        "ERR_R68": ([one.location.r68 if one.location else np.nan for one in rows], "deg"),
        "ERR_R90": ([one.location.r90 if one.location else np.nan for one in rows], "deg"),
        "TSTART": ([one.start for one in rows], "s"),
        "TSTOP": ([one.stop for one in rows], "s"),
        "TS": ([one.fit.ts for one in rows], None),
        "NPHOT": ([one.probability.sum() for one in rows], "count"),
        "FLUX": ([one.fit.flux for one in rows], FLUX_UNIT),
        "INDEX": ([one.fit.index for one in rows], None),
        "SIGNIF": ([one.significance for one in rows], None),
        "FAR": ([one.false_alarms / days for one in rows], "d-1"),
    }
    columns: Columns = {name: (np.array(x, float), unit) for name, (x, unit) in numbers.items()}
    names = [one.association.name if one.association else "" for one in rows]
    columns["ASSOC"] = np.array(names, f"U{max(map(len, [*names, ' ']))}"), None
    return columns | flag_column([one.in_bad_time for one in rows])


def _pixel_columns(found: FollowUp) -> Columns:
    maps = found.maps
    ra, dec = lon_lat(maps.centres)
    return {
        "UNIQ": (4 * 4**maps.order + maps.pixels.astype(np.int64), None),
        "RA": (ra, "deg"),
        "DEC": (dec, "deg"),
        "PROB": (maps.probability, None),
        "TS": (maps.ts, None),
        "FLUX_UL": (maps.flux_limit, FLUX_UNIT),
        "EFLUX_UL": (maps.flux_limit * found.photon_energy, ENERGY_FLUX_UNIT),
        "TFIRST": (maps.first_seen, "s"),
    }


def _coverage_columns(found: FollowUp) -> Columns:
    return {"TIME": (found.coverage.times, "s"), "PROB": (found.coverage.probability, None)}
