"""Drawing without pyplot, so that no display is needed and a user's own figures are untouched."""

import io
import threading
from collections.abc import Callable, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# matplotlib's fonts and its parser of formulae are shared by all threads.
_DRAWING = threading.Lock()


def set_up(figure: Figure, width: float, height: float, title: str) -> None:
    """Give the figure its size in inches, a constrained layout and a title."""
    figure.set(size_inches=(width, height), layout_engine="constrained")
    figure.suptitle(title, parse_math=False)


def key_above(
    axes: Axes, columns: int = 4, handles: Sequence[Artist] = (), title: str = ""
) -> None:
    """Put the legend above the axes, where it covers no data."""
    if handles := handles or axes.get_legend_handles_labels()[0]:
        axes.legend(
            handles=handles,
            title=title or None,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            columnspacing=1,
            handlelength=1.4,
            handletextpad=0.5,
        )


def figure_bytes(draw: Callable[[Figure], None], suffix: str, dpi: int = 100) -> bytes:
    """Return the file that `draw(figure)` makes, in the format `suffix`, such as "png"."""
    figure, stream = Figure(), io.BytesIO()
    with _DRAWING:
        draw(figure)
        # A user's savefig.bbox would change a panel's width.
        figure.savefig(stream, format=suffix, dpi=dpi, bbox_inches=figure.bbox_inches)
    return stream.getvalue()
