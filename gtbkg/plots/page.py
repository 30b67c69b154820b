"""A result's figure: a page of panels, any of which can be drawn alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.gridspec import SubplotSpec
from matplotlib.text import Text

from gtbkg.errors import ParameterError
from gtbkg.utils.checks import rejection

# A panel alone is one column of a journal wide: inches, points and dots per inch.
_SIZE, _FONT, _DPI = (3.5, 2.9), 8.0, 300


class Page(ABC):
    """The `panels` of one kind of result, by the names that the parameter `panel` takes."""

    # These are of the whole sky.
    all_sky_panels: tuple[str, ...] = ()

    @property
    @abstractmethod
    def panels(self) -> dict[str, Callable[[Axes], None]]:
        """The function that draws each panel."""

    @abstractmethod
    def draw_all(self, figure: Figure) -> None:
        """Draw the whole page on an empty figure."""

    def checked(self, panel: str) -> str:
        """Return the name if it is ALL or a panel's, and otherwise raise a ParameterError."""
        if panel != "ALL" and panel not in self.panels:
            raise rejection("panel", panel, f"one of ALL|{'|'.join(self.panels)}")
        return panel

    def dpi(self, panel: str) -> int:
        return 100 if panel == "ALL" else _DPI

    def draw(self, figure: Figure, panel: str) -> None:
        """Draw the page, or one panel at a journal's size, on an empty figure."""
        if panel == "ALL":
            self.draw_all(figure)
            return
        figure.set(size_inches=_SIZE, layout_engine="constrained")
        self.panels[panel](self.add_axes(figure, 111, panel))
        for axes in figure.axes:
            axes.tick_params(which="both", labelsize=_FONT - 1)
        for text in figure.findobj(Text):
            size = text.get_fontproperties().get_size_in_points()
            text.set_fontsize(min(size, _FONT) if size >= 10 else min(size, _FONT - 1.5))

    def draw_on(self, axes: Axes, panel: str) -> Figure:
        """Draw one panel on a user's axes, and return their figure."""
        if panel == "ALL":
            raise ParameterError(
                f"ax holds one panel. Give panel as one of {'|'.join(self.panels)}."
            )
        if not isinstance(axes, Axes):
            raise rejection("ax", axes, "one matplotlib Axes")
        self.panels[panel](axes)
        return axes.figure.figure

    def add_axes(self, figure: FigureBase, place: SubplotSpec | int, panel: str) -> Axes:
        """Return new axes of the kind that a panel needs."""
        return figure.add_subplot(
            place, projection="mollweide" if panel in self.all_sky_panels else None
        )
