"""The result of every method."""

import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsynth._analysis.outcome import Outcome
from jaxsynth._analysis.report import Report, report_of
from jaxsynth._analysis.summary import summary
from jaxsynth._analysis.verify import Verdict
from jaxsynth._errors import InputError
from jaxsynth._io.files import write_files
from jaxsynth._io.results import earlier_files, environment, excitations_csv, report_json
from jaxsynth._io.spec import Spec
from jaxsynth._model.arrays import AntennaArray
from jaxsynth._model.compiled import host_numerics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Weights, and what the verifier found. `synthesize` and `verify` make these."""

    weights: np.ndarray
    """Complex, in element order, with a largest amplitude of 1.

    One row for each of several masks.
    """
    report: Report
    method: str
    notes: tuple[str, ...]
    """What the method has to say, such as what to try next."""
    details: dict[str, Any]
    """The method's own figures."""
    _spec: Spec
    _verdict: Verdict
    _about: dict[str, Any]

    @property
    def met(self) -> bool:
        """Whether the mask holds to 0.05 dB everywhere, and every excitation limit holds."""
        return self.report.met

    @property
    def array(self) -> AntennaArray:
        return self._verdict.problem.array

    @property
    def mask(self) -> Any:
        return self._verdict.problem.mask

    def __repr__(self) -> str:
        return summary(self.report, self.method, len(self.array), self.notes)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The review sheet: pattern and mask, excitations and layout."""
        from jaxsynth._plots.sheet import review_sheet

        with host_numerics():
            return review_sheet(self._verdict, self.method, figure)

    def plot_convergence(self, *, ax: "Axes | None" = None) -> "Axes":
        """The error of Botha (2000), eq. 5.71, against the iterations of "projections"."""
        from jaxsynth._plots.convergence import draw_convergence

        if "error_db" not in self.details:
            raise InputError(
                f"method is {self.method!r}. Only 'projections' records its convergence."
            )
        return draw_convergence(ax, self.details["error_db"], self.details["status"])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write excitations.csv, report.json and pattern.png, all of them or none."""
        rows = np.atleast_2d(self.weights)
        files = {
            f"excitations{f'-{k}' * (k > 0)}.csv": excitations_csv(self.array.positions, row)
            for k, row in enumerate(rows)
        }
        files["pattern.png"] = self._repr_png_()
        if "error_db" in self.details:
            files["convergence.png"] = _png(
                lambda figure: self.plot_convergence(ax=figure.add_subplot())
            )
        about = {
            "method": self.method,
            "notes": self.notes,
            "details": self.details,
            "seed": self._spec.seed,
        }
        files["report.json"] = report_json(
            self.report, about | {"spec": self._spec.resolved} | self._about, files
        )
        write_files(Path(folder), files, stale=earlier_files(Path(folder)))

    def _repr_png_(self) -> bytes:
        return _png(self.plot)


def _png(draw: Callable[["Figure"], Any]) -> bytes:
    from matplotlib.figure import Figure

    picture, figure = io.BytesIO(), Figure(layout="constrained")
    draw(figure)
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def design_of(spec: Spec, outcome: Outcome, method: str, seconds: float) -> Design:
    verdict, about = outcome.verdict, environment() | {"seconds": round(seconds, 3)}
    return Design(
        verdict.weights.reshape(verdict.problem.weight_shape),
        report_of(verdict),
        method,
        tuple(outcome.notes),
        outcome.details,
        spec,
        verdict,
        about,
    )
