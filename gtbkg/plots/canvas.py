"""Drawing without pyplot, so that no display is needed and a user's own figures are untouched."""

import io
import threading
from collections.abc import Callable

from matplotlib.figure import Figure

# matplotlib's fonts and its parser of formulae are shared by all threads.
_DRAWING = threading.Lock()


def set_up(figure: Figure, width: float, height: float, title: str) -> None:
    """Give the figure its size in inches, a constrained layout and a title."""
    figure.set(size_inches=(width, height), layout_engine="constrained")
    figure.suptitle(title)


def figure_bytes(draw: Callable[[Figure], None], suffix: str) -> bytes:
    """Return the file that `draw(figure)` makes, in the format `suffix`, such as "png"."""
    figure, stream = Figure(), io.BytesIO()
    with _DRAWING:
        draw(figure)
        figure.savefig(stream, format=suffix, dpi=100)
    return stream.getvalue()
