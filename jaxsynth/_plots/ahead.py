"""The review sheet, drawn while the solver and the report are still at work."""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from jaxsynth._analysis.verify import Verdict
from jaxsynth._runtime.background import in_background

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ready: ContextVar[Future[bytes] | None] = ContextVar("ready", default=None)


def png(draw: Callable[["Figure"], Any], inches: tuple[float, float] = (9, 5)) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    picture, figure = io.BytesIO(), Figure(inches, dpi=110, layout="constrained")
    draw(figure)
    # `savefig` would draw it all twice.
    FigureCanvasAgg(figure).print_png(picture)
    return picture.getvalue()


@contextmanager
def drawing_ahead() -> Iterator[None]:
    """For a caller who will save the design. Matplotlib and its fonts load on another thread."""
    token = _ready.set(in_background(lambda: png(lambda own: own.suptitle("0"), (1, 1))))
    try:
        yield
    finally:
        _ready.reset(token)


def sheet_ahead(verdict: Verdict, method: str) -> Future[bytes] | None:
    """None outside `drawing_ahead`."""
    if (ready := _ready.get()) is None:
        return None

    def draw() -> bytes:
        # Matplotlib draws on one thread at a time.
        ready.result()
        from jaxsynth._plots.sheet import review_sheet

        return png(lambda figure: review_sheet(verdict, method, figure))

    return in_background(draw)
