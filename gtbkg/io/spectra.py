"""OGIP spectra of type I and II (OGIP/92-007), laid out as gtbin's."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits

from gtbkg.files.fits_output import fits_bytes, table_hdu
from gtbkg.io.provenance import channels_hdu, first_hdu, model_cards, selection_cards
from gtbkg.lat.gti import Gti
from gtbkg.lat.headers import channel_cards, gti_hdu, time_cards
from gtbkg.lle.any_prediction import AnyPrediction
from gtbkg.utils.arrays import Array, ratio

_GOOD, _BAD, _DUBIOUS = 0, 1, 2
# threeML refuses a background whose error is zero.
_MIN_FRACTIONAL_ERROR = 1e-6
MAX_COVARIANCE_VALUES = 4_000_000
_LINKS = ("BACKFILE", "RESPFILE", "ANCRFILE")


@dataclass(frozen=True, eq=False)
class SpectrumColumns:
    """What differs between a source's and a background's SPECTRUM extension.

    `columns` maps a name to values of shape (intervals, channels) and their unit. `cards` are
    keywords. `links` maps BACKFILE or RESPFILE to a file name per interval.
    """

    columns: dict[str, tuple[Array, str]]
    cards: dict[str, object]
    links: dict[str, list[str]] = field(default_factory=dict)
    has_covariance: bool = False


def background_spectra(prediction: AnyPrediction, covariance: bool) -> SpectrumColumns:
    """Return the columns of a background: RATE and STAT_ERR, in counts per second of livetime.

    STAT_ERR holds the whole error. With `covariance`, the file gets a COVARIANCE extension.
    """
    counts = np.maximum(prediction.counts(), 0)
    exposure = prediction.exposure[:, None]
    error = np.maximum(prediction.error(), _MIN_FRACTIONAL_ERROR * counts)
    columns = {
        "RATE": (ratio(counts, exposure), "count/s"),
        "STAT_ERR": (ratio(error, exposure), "count/s"),
    }
    cards = {
        "HDUCLAS2": "BKG",
        "HDUCLAS3": "RATE",
        "POISSERR": (False, "a model with Gaussian errors: fit with pgstat"),
        **model_cards(prediction),
    }
    return SpectrumColumns(columns, cards, has_covariance=covariance)


def source_spectra(prediction: AnyPrediction, links: dict[str, list[str]]) -> SpectrumColumns:
    """Return the columns of the observed spectrum, which are Poisson COUNTS."""
    assert prediction.observed is not None
    columns = {"COUNTS": (prediction.observed.astype(np.int32), "count")}
    return SpectrumColumns(
        columns, {"HDUCLAS2": "TOTAL", "HDUCLAS3": "COUNT", "POISSERR": True}, links
    )


def type_i_bytes(
    prediction: AnyPrediction, spectra: SpectrumColumns, row: int, history: Sequence[str]
) -> bytes:
    """Return a type I PHA file of the interval numbered `row`, counting from 0."""
    selection = prediction.selection
    interval = selection.observation.intervals[row : row + 1].span
    columns = {
        "CHANNEL": selection.channel_numbers.astype(np.int16),
        **{name: (values[row], unit) for name, (values, unit) in spectra.columns.items()},
        "QUALITY": quality(prediction)[row].repeat(len(selection.channels)),
    }
    cards = {
        "HDUCLAS4": "TYPE:I",
        "EXPOSURE": (float(prediction.exposure[row]), "[s] livetime"),
        "TELAPSE": interval.high - interval.low,
        **time_cards(*interval),
        **{link: spectra.links[link][row] if link in spectra.links else "NONE" for link in _LINKS},
    }
    gti = selection.observation.gti & Gti.union(*interval)
    more = _covariance(prediction, row) if spectra.has_covariance else []
    return fits_bytes([*_hdus(prediction, spectra, columns, cards, gti, history), *more])


def type_ii_bytes(
    prediction: AnyPrediction, spectra: SpectrumColumns, history: Sequence[str]
) -> bytes:
    """Return a type II PHA file, with a row for each interval."""
    selection = prediction.selection
    intervals = selection.observation.intervals
    columns = {
        "TSTART": (intervals.low, "s"),
        "TELAPSE": (intervals.width, "s"),
        "SPEC_NUM": np.arange(
            1, len(intervals) + 1, dtype=np.int16 if len(intervals) < 2**15 else np.int32
        ),
        "CHANNEL": np.tile(selection.channel_numbers.astype(np.int16), (len(intervals), 1)),
        **spectra.columns,
        "QUALITY": quality(prediction)[:, None].repeat(len(selection.channels), axis=1),
        "EXPOSURE": (prediction.exposure, "s"),
        **{link: np.array(names) for link, names in spectra.links.items()},
    }
    cards = {
        "HDUCLAS4": "TYPE:II",
        **{link: "NONE" for link in _LINKS if link not in spectra.links},
    }
    hdus = _hdus(prediction, spectra, columns, cards, selection.observation.gti, history)
    return fits_bytes([*hdus, *(_covariance(prediction) if spectra.has_covariance else [])])


def quality(prediction: AnyPrediction) -> Array:
    """Return each interval's OGIP QUALITY: 1 with no livetime, 2 outside the model's range, else 0."""
    flags = np.select([prediction.exposure <= 0, prediction.dubious], [_BAD, _DUBIOUS], _GOOD)
    return flags.astype(np.int16)


def _covariance(prediction: AnyPrediction, row: int | None = None) -> list[fits.ImageHDU]:
    """The covariance of RATE between channels, in one interval or each; none if too large."""
    rows = slice(None) if row is None else slice(row, row + 1)
    exposure = prediction.exposure[rows, None, None]
    if len(exposure) * len(prediction.selection.channels) ** 2 > MAX_COVARIANCE_VALUES:
        return []
    values = ratio(prediction.covariances(rows), exposure**2)
    hdu = fits.ImageHDU(values if row is None else values[0], name="COVARIANCE")
    hdu.header["BUNIT"] = "count**2/s**2", "of RATE; its diagonal is STAT_ERR squared"
    return [hdu]


def _hdus(
    prediction: AnyPrediction,
    spectra: SpectrumColumns,
    columns: dict,
    cards: dict,
    gti: Gti,
    history: Sequence[str],
) -> list[fits.PrimaryHDU | fits.BinTableHDU]:
    numbers = prediction.selection.channel_numbers
    position = list(columns).index("CHANNEL") + 1
    ogip = {
        **channel_cards(len(numbers)),
        "HDUCLAS1": "SPECTRUM",
        "HDUVERS": "1.2.1",
        f"TLMIN{position}": int(numbers[0]),
        f"TLMAX{position}": int(numbers[-1]),
        **dict.fromkeys(("AREASCAL", "BACKSCAL", "CORRSCAL"), 1.0),
        "CORRFILE": "NONE",
        "SYS_ERR": 0.0,
        "GROUPING": 0,
    }
    header = {**ogip, **spectra.cards, **selection_cards(prediction), **cards}
    times = time_cards(header["TSTART"], header["TSTOP"])
    if "TSTART" in columns:
        # threeML would take these keywords in place of each row's own times. gtbin has neither.
        del header["TSTART"], header["TSTOP"]
    hdus = [table_hdu("SPECTRUM", columns, header), channels_hdu(prediction), gti_hdu(gti, times)]
    return [first_hdu(prediction, history), *hdus]
