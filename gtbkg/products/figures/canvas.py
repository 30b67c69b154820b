"""Drawing without pyplot, so that no display is needed and a user's own figures are untouched."""

import io

from matplotlib.figure import Figure


def new_figure(width: float, height: float, title: str) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title)
    return figure


def figure_bytes(figure: Figure, file_format: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=file_format, dpi=100)
    return stream.getvalue()
