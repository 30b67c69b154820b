"""gtbkgval's table and summary."""

import os
from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from gtbkg.files.fits_output import fits_bytes, primary_hdu, table_hdu
from gtbkg.lat.dss import dss_cards
from gtbkg.lat.headers import MISSION, ebounds_hdu
from gtbkg.validate.profiles import bias_profiles
from gtbkg.validate.validation import Validation

_UNITS = dict.fromkeys(("TSTART", "TSTOP", "EXPOSURE"), "s") | dict.fromkeys(
    (
        "RA",
        "DEC",
        "GLON",
        "GLAT",
        "THETA",
        "PHI",
        "ZENITH_ANGLE",
        "EARTH_AZIMUTH_ANGLE",
        "ROCK_ANGLE",
    ),
    "deg",
)
# The one-sided chance of exceeding so many sigmas.
_NORMAL_TAIL = {2: 0.02275, 3: 0.00135}


def _cards(result: Validation) -> dict[str, tuple[object, str]]:
    cards: dict[str, tuple[object, str]] = {
        "BIAS": (result.overall_bias, "sum(est - act) / sum(est)"),
        "SYSERR": (result.systematic, "rms error: ML bias and width in quadrature"),
        "SYSERRKS": (result.ks_systematic, "systematic error by the KS scan"),
        "NOBS": (len(result.columns["N_EST"]), "trials"),
        "NINDEP": (int(result.columns["INDEPENDENT"].sum()), "trials that share no events"),
        "ENOUGH": (result.has_enough_counts, "counts suffice to measure SYSERR"),
        "RADIUS": (result.radius, "[deg] of each trial"),
        "CALFILE": (os.path.basename(result.model.name), "model tested"),
    }
    for short, name, fitted in (("B", "BIAS", result.bias), ("W", "WIDTH", result.width)):
        cards[f"ML{name}"] = fitted.value, f"maximum-likelihood {name.lower()}"
        for level, ends in ((68, fitted.interval_68), (95, fitted.interval_95)):
            cards |= {
                f"ML{short}{level}{side}": (end, f"{level}% interval")
                for side, end in zip(("LO", "HI"), ends, strict=True)
            }
    return cards


def validation_bytes(result: Validation, history: Sequence[str]) -> bytes:
    """Return gtbkgval's FITS file: TRIALS, PROFILES, KS_SCAN and EBOUNDS."""
    trials = {
        name: (values, _UNITS[name]) if name in _UNITS else values
        for name, values in result.columns.items()
    }
    rows = [
        (
            np.full(len(profile.bins), name),
            profile.bins.low,
            profile.bins.high,
            profile.estimated,
            profile.rho,
            profile.error,
        )
        for name, profile in bias_profiles(result).items()
    ]
    names = ("QUANTITY", "LOW", "HIGH", "N_EST", "RHO", "RHO_ERR")
    return fits_bytes(
        [
            primary_hdu("gtbkgval", history, {**MISSION, **_cards(result)}),
            table_hdu("TRIALS", trials, dss_cards(result.cuts)),
            table_hdu(
                "PROFILES",
                dict(zip(names, map(np.concatenate, zip(*rows, strict=True)), strict=True)),
            ),
            table_hdu("KS_SCAN", dict(zip(("SYSERR", "KS_DISTANCE"), result.scan, strict=True))),
            ebounds_hdu(result.bands, np.arange(1, len(result.bands) + 1)),
        ]
    )


def trials_table(result: Validation) -> Table:
    """Return an astropy table with a row per trial, and the file's keywords in `meta`."""
    return Table(
        result.columns,
        units=_UNITS,
        meta={key: value for key, (value, _) in _cards(result).items()},
    )


def validation_summary(result: Validation) -> list[str]:
    """Return the lines that gtbkgval prints."""
    columns, bias, width = result.columns, result.bias, result.width
    independent = columns["INDEPENDENT"]
    lines = [
        f"Model:     {result.model.event_class} ({os.path.basename(result.model.name)})",
        f"Trials:    {len(independent)} ({independent.sum()} sharing no events) of {result.radius:g} deg, "
        f"{result.cuts.energy} MeV; median {np.median(columns['N_EST']):.1f} counts",
        f"BIAS:      {result.overall_bias:+.1%}",
        f"SYSERR:    {result.systematic:.1%} (KS scan: {result.ks_systematic:.1%})",
        "  bias     {:+.1%}, 68% interval {:+.1%} to {:+.1%}".format(bias.value, *bias.interval_68),
        "  width    {:.1%}, 68% interval {:.1%} to {:.1%}".format(width.value, *width.interval_68),
    ]
    if not result.has_enough_counts or width.interval_95[0] == 0:
        lines.append(
            f"The counts are too few to tell the width from zero; "
            f"it is under {width.interval_95[1]:.1%} (95%)."
        )
    for sigma, chance in _NORMAL_TAIL.items():
        share = np.mean(columns["SIGNIFICANCE"][independent] > sigma)
        lines.append(
            f"Above {sigma} sigma: {share:.2%} of the separate trials; chance gives {chance:.2%}"
        )
    lines.append("Largest departure of rho from zero, against:")
    for name, profile in bias_profiles(result).items():
        n = np.argmax(np.abs(profile.rho / profile.error))
        lines.append(
            f"  {name:<20}{profile.rho[n]:+7.1%} +/- {profile.error[n]:.1%} at {profile.bins[n : n + 1].span}"
        )
    return lines
