"""The review sheet, drawn while the solver and the report are still at work."""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from jaxsynth._analysis.verify import Verdict
from jaxsynth._runtime.background import in_background
from jaxsynth._runtime.stops import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_loaded: ContextVar[Callable[[], Future[bytes]] | None] = ContextVar("loaded", default=None)


def png(draw: Callable[["Figure"], Any], inches: tuple[float, float] = (9, 5)) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    picture, figure = io.BytesIO(), Figure(inches, dpi=110, layout="constrained")
    draw(figure)
    # `savefig` would draw it all twice.
    FigureCanvasAgg(figure).print_png(picture)
    return picture.getvalue()


def sheet_png(verdict: Verdict, method: str) -> bytes:
    from jaxsynth._plots.sheet import review_sheet

    return png(lambda figure: review_sheet(verdict, method, figure, is_final=True))


@contextmanager
def drawing_ahead(progress: Progress) -> Iterator[Progress]:
    """For a caller who will save the design. Pass the solver the `progress` that this gives.

    Matplotlib and its fonts load on another thread, from the first word of progress. Any sooner,
    they would hold up the tracing of the programs that take longest to compile.
    """
    loaded = cache(partial(in_background, lambda: png(lambda own: own.suptitle("0"), (1, 1))))

    def reported(stage: str, fraction: float) -> None:
        loaded()
        progress(stage, fraction)

    token = _loaded.set(loaded)
    try:
        yield reported
    finally:
        _loaded.reset(token)


def sheet_ahead(verdict: Verdict, method: str) -> Future[bytes] | None:
    """None outside `drawing_ahead`."""
    if (loaded := _loaded.get()) is None:
        return None
    ready = loaded()

    def draw() -> bytes:
        # Matplotlib draws on one thread at a time.
        ready.result()
        return sheet_png(verdict, method)

    return in_background(draw)
