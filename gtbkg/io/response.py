"""OGIP response files (CAL/GEN/92-002), with the area included as in gtrspgen's."""

from collections.abc import Sequence

import numpy as np

from gtbkg.background.estimate.prediction import Prediction
from gtbkg.files.fits_output import fits_bytes, table_hdu
from gtbkg.io.provenance import channels_hdu, first_hdu
from gtbkg.lat.headers import channel_cards, time_cards
from gtbkg.response.source_exposure import ResponseMatrices


def response_bytes(
    prediction: Prediction, response: ResponseMatrices, rows: Sequence[int], history: Sequence[str]
) -> bytes:
    """Return a response file with a MATRIX extension, in cm², for each interval in `rows`.

    XSPEC calls the n-th of them `file{n}`.
    """
    selection, true = prediction.selection, response.true_energy
    numbers = selection.channel_numbers
    ones = np.ones(len(true), np.int16)
    matrices = []
    for version, row in enumerate(rows, start=1):
        columns = {
            "ENERG_LO": ((1e3 * true.low).astype(np.float32), "keV"),
            "ENERG_HI": ((1e3 * true.high).astype(np.float32), "keV"),
            "N_GRP": ones,
            "F_CHAN": ones * np.int16(numbers[0]),
            "N_CHAN": ones * np.int16(len(numbers)),
            "MATRIX": (response.matrix[row].astype(np.float32), "cm**2"),
        }
        cards = {
            "EXTVER": version,
            **channel_cards(len(numbers)),
            "HDUCLAS1": "RESPONSE",
            "HDUCLAS2": "RSP_MATRIX",
            "HDUCLAS3": "FULL",
            "HDUVERS": "1.3.0",
            "TLMIN4": int(numbers[0]),
            "TLMAX4": int(numbers[-1]),
            "IRFS": response.irfs,
            **time_cards(*selection.observation.intervals[row : row + 1].span),
        }
        matrices.append(table_hdu("MATRIX", columns, cards))
    return fits_bytes(
        [
            first_hdu(prediction, history, {"DRM_NUM": len(rows)}),
            *matrices,
            channels_hdu(prediction),
        ]
    )
