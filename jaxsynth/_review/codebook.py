"""A codebook's page: its figures over the beams, and the beams with the least margin."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxsynth._analysis.summary import figure_name, figure_rows, figure_text
from jaxsynth._io.codebooks import FIGURES
from jaxsynth._masks.domains import describe
from jaxsynth._review import page

if TYPE_CHECKING:
    from jaxsynth._codebook import Codebook

# The page lists this many beams, with these figures.
_MOST_IN_PAGE, _IN_PAGE = 300, ("gain_dbi", "eirp_dbw", "sidelobe_db", "ripple_db", "margin_db")


def codebook_page(book: "Codebook", picture: bytes, readings: Sequence[str]) -> bytes:
    spec, figures, domain = book._spec, book.figures, book._spec._problem.views[0].domain
    known = {name: x for name, x in figures.items() if np.isfinite(x).any()}
    ranges = [
        [figure_rows({name: end(x)})[0] for end in (np.nanmin, np.nanmax)]
        for name, x in known.items()
    ]
    names = [name for name in _IN_PAGE if name in known]
    worst = np.lexsort([np.nan_to_num(figures.get("margin_db", book.met)), book.met])
    beams = [
        (
            str(k),
            describe(domain, book.at[k]),
            *(figure_text(n, book._entries[k].figures.get(n)) for n in names),
            page.MET if book.met[k] else page.MISSED,
        )
        for k in np.sort(worst[:_MOST_IN_PAGE])
    ]
    lines = [f"These have the least margin. {FIGURES} has all."] * (len(beams) < len(book.at))
    header = "Beam", "At", *map(figure_name, names), ""
    tables = [
        page.Table(("Over the beams", "From", "To"), [(*a, b[1]) for a, b in ranges], (1, 2)),
        page.Table(("Between the beams", ""), figure_rows(book.coverage), (1,)),
    ]
    return page.page(
        repr(book).partition("\n")[0][:-1],
        bool(book.met.all()),
        book._named(),
        page.coverage(spec._problem, spec._wave.frequency, "Each beam that is listed below."),
        page.Section("Figures", book._about["notes"], tables, {"Coverage": picture}),
        page.Section("Beams", lines, [page.Table(header, beams, range(2, 2 + len(names)))]),
        *page.sources(spec, readings, book._about),
    )
