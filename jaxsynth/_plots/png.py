"""A drawing as the bytes of a PNG file."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def png(draw: Callable[["Figure"], Any], inches: tuple[float, float] = (9, 5)) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    picture, figure = io.BytesIO(), Figure(inches, dpi=110, layout="constrained")
    draw(figure)
    # `savefig` would draw it all twice.
    FigureCanvasAgg(figure).print_png(picture)
    return picture.getvalue()


def png_of(plot: Callable[..., Any], inches: tuple[float, float] = (9, 5)) -> bytes:
    """Of a function that takes `ax`."""
    return png(lambda figure: plot(ax=figure.add_subplot()), inches)
