"""A table of beams from one spec, each with weights of its own and a verdict."""

import json
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxsynth._analysis.beamwidths import beamwidths
from jaxsynth._analysis.coverage import Coverage
from jaxsynth._analysis.findings import TOLERANCE_DB, Rule
from jaxsynth._analysis.gains import gain_figures, ratio_figures
from jaxsynth._analysis.given import verdict_on
from jaxsynth._analysis.remarks import remarks
from jaxsynth._analysis.report import hardware_figures, worst_levels
from jaxsynth._analysis.summary import only_at
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._design import Design
from jaxsynth._elements.gain import has_gain
from jaxsynth._io import objects
from jaxsynth._io.codebooks import (
    FIGURES,
    PICTURE,
    WEIGHTS,
    Entry,
    Journal,
    figures_csv,
    weights_csv,
)
from jaxsynth._io.folders import save_result
from jaxsynth._io.results import FORMAT, environment, sealed_json, weights_digest
from jaxsynth._io.spec import Spec
from jaxsynth._io.text import digest_of
from jaxsynth._masks.domains import describe
from jaxsynth._masks.mask import Mask
from jaxsynth._methods.codebook.method import each_beam
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._methods.table import METHODS
from jaxsynth._plots.png import png_of
from jaxsynth._problem.aims import aimed, aims_of
from jaxsynth._problem.calibration import Calibration
from jaxsynth._problem.coupling import Coupling
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.illumination import Illumination
from jaxsynth._problem.settings import codes_of, columns_of
from jaxsynth._review import page
from jaxsynth._review.codebook import codebook_page
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.devices import running_on
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.readings import lines_of
from jaxsynth._runtime.stops import Progress
from jaxsynth._saving import described, inputs_of, readings_of
from jaxsynth._synthesis import chosen_method, verify, with_starts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A killed run loses no more than these seconds of work.
_JOURNAL_SECONDS = 5
# The summary names this many of the beams that are not met. The table of figures has them all.
_MOST_NAMED = 10
# A band repeats each miss at every frequency, and a table's cell must stay readable.
_MOST_REASONS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Codebook:
    """What `codebook` returns. Everything has a row for each beam, in the order asked for."""

    at: np.ndarray
    """Each beam's direction, in the mask's coordinates."""
    _entries: tuple[Entry, ...]
    _spec: Spec
    _about: dict[str, Any]

    @property
    def met(self) -> np.ndarray:
        """Whether each beam meets its mask and every limit."""
        return np.array([entry.met for entry in self._entries])

    @cached_property
    def weights(self) -> np.ndarray:
        """Complex, each row with a largest amplitude of 1. Zeros for a beam that has none."""
        return self._column("weight")

    @property
    def codes(self) -> dict[str, np.ndarray]:
        """As `Design.codes`, and -1 for a beam that has none."""
        return {name: self._column(name) for name in self._names if name.endswith("_code")}

    @property
    def settings(self) -> dict[str, np.ndarray]:
        """As `Design.settings`."""
        return {name: self._column(name) for name in self._names[1:] if not name.endswith("_code")}

    @property
    def figures(self) -> dict[str, np.ndarray]:
        """The report's main figures, and the least `margin_db`. NaN where one does not apply."""
        names = dict.fromkeys(name for entry in self._entries for name in entry.figures)
        return {
            k: np.array([entry.figures.get(k) for entry in self._entries], float) for k in names
        }

    @property
    def violations(self) -> dict[int, tuple[str, ...]]:
        """Under the number of each beam that is not met, the reasons."""
        return {entry.number: entry.reasons for entry in self._entries if not entry.met}

    @property
    def coverage(self) -> dict[str, float | None]:
        """Between the beams, the best one's `least_gain_dbi`, and `crossover_db` from its aim."""
        least, crossover = (self._dips.get(name, [None])[0] for name in ("least", "crossover"))
        is_known = has_gain(self._spec.array.element)
        return {"least_gain_dbi": least if is_known else None, "crossover_db": crossover}

    def design(self, beam: int) -> Design:
        """Return one beam as a whole design, with its report, plots and exports."""
        entry = self._entries[checks.whole("beam", beam, least=0, most=len(self.at) - 1)]
        if not entry.columns:
            raise InputError(f"beam {beam} has no weights. {entry.reasons[0]}")
        return verify(self._spec._aimed(self.at[beam].tolist()), entry.columns["weight"])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the best gain at each direction, and the lowest crossover. Returns the axes."""
        from jaxsynth._plots.coverage import draw_coverage

        with host_numerics():
            return draw_coverage(
                ax, self._coverage, self._dips, self.met[self._solved], len(self.at)
            )

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write codebook.csv, beams.csv, both reports and coverage.png, in place of any design."""
        spec, folder = self._spec, Path(folder)
        files = {
            WEIGHTS: weights_csv(spec.array.positions, self._entries),
            FIGURES: figures_csv(spec._problem.views[0].domain.labels, self.at, self._entries),
        }
        if spec._resolved is None and (data := objects.problem_bytes(spec._problem)):
            files[objects.NAME] = data
        token = weights_digest(self.weights)
        content = {
            "format": FORMAT,
            "met": bool(self.met.all()),
            "listed_only": spec._problem.listed_only,
            "method": spec.method,
            "tolerance_db": TOLERANCE_DB,
            "beams": self.at.tolist(),
            "violations": self._named(len(self.at)),
            "figures": self.coverage,
            "design": token,
            "weight_shape": self.weights.shape,
            **described(spec, folder),
            **self._about,
        }
        picture = cache(lambda: png_of(self.plot, (8, 6.5)))
        readings = lines_of(readings_of(spec))
        pictures: dict[str, Any] = {
            PICTURE: picture,
            page.NAME: lambda: codebook_page(self, picture(), readings),
        }
        save_result(
            folder, files, lambda own: sealed_json(content, own), pictures, inputs_of(spec), token
        )

    def __repr__(self) -> str:
        missed = len(self.at) - self.met.sum()
        head = (
            f"{missed} of {len(self.at)} beams NOT met"
            if missed
            else f"All {len(self.at)} beams met"
        )
        head += only_at(self._spec._problem.listed_only)
        lines = [f"{head}: {len(self._spec.array)} elements, method {self._spec.method}."]
        for name, values in self.figures.items():
            if np.isfinite(values).any():
                low, high = np.round([np.nanmin(values), np.nanmax(values)], 2) + 0.0
                lines.append(f"  {name:<28}{low:>8.2f} to{high:>8.2f}")
        lines += ["Between the beams:"] * bool(self._dips)
        lines += [f"  {k:<28}{v:>8.2f}" for k, v in self.coverage.items() if v is not None]
        more = [f"{FIGURES} names the rest."] * bool(missed > _MOST_NAMED)
        return "\n".join([*lines, *self._named(), *more, *self._about["notes"]])

    def _named(self, most: int = _MOST_NAMED) -> list[str]:
        domain = self._spec._problem.views[0].domain
        return [
            f"Beam {number}, at {describe(domain, self.at[number])}: {' '.join(reasons)}"
            for number, reasons in list(self.violations.items())[:most]
        ]

    @property
    def _solved(self) -> np.ndarray:
        return np.array([bool(entry.columns) for entry in self._entries])

    @property
    def _names(self) -> list[str]:
        return list(self._entries[self._solved.argmax()].columns)

    def _column(self, name: str) -> np.ndarray:
        like = self._entries[self._solved.argmax()].columns[name]
        none = np.full_like(
            like, 0 if name == "weight" else -1 if name.endswith("_code") else np.nan
        )
        return np.array([entry.columns.get(name, none) for entry in self._entries])

    @cached_property
    def _coverage(self) -> Coverage:
        """At the array's own frequency."""
        view = replace(self._spec._problem.views[0], array=self._spec.array)
        return Coverage.of(view, self.at[self._solved], self.weights[self._solved])

    @cached_property
    def _dips(self) -> dict[str, tuple[float, np.ndarray]]:
        with host_numerics():
            return self._coverage.dips()


def codebook(
    array: AntennaArray | Spec,
    mask: Mask | None = None,
    *,
    at: Any = None,
    excitation: Excitation | None = None,
    band: Any = None,
    coupling: Coupling | None = None,
    calibration: Calibration | None = None,
    illumination: Illumination | None = None,
    method: str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    seed: int | None = None,
    options: Mapping[str, Any] | None = None,
    device: Any = "auto",
    precision: str = "single",
    progress: Progress | None = None,
    resume: str | os.PathLike[str] | None = None,
) -> Codebook:
    """Solve and verify one beam for each of many directions. What flanks the beam follows it.

    Every other limit stays at its place. The other arguments are those of `synthesize`.

    Args:
        at: The directions, as the beam's own `at` is written, or a grid such as
            `{"u": [-0.5, 0, 0.5], "v": {"start": 0, "stop": 0.5, "count": 6}}`. By default the
            spec's `[codebook]`.
        resume: A folder in which beams are kept as they are done. The same call goes on from there.

    Returns:
        Every beam, whether or not it is met. Check `met`.
    """
    parts = {
        "excitation": excitation,
        "band": band,
        "coupling": coupling,
        "calibration": calibration,
        "illumination": illumination,
    }
    spec = Spec._of(array, mask, minimize=minimize, maximize=maximize, **parts)
    spec, settings = chosen_method(spec, method, seed, options, precision)
    if METHODS[spec.method].changes_hardware:
        raise InputError(f"solve.method {spec.method!r} changes the array, which all beams share.")
    if spec._problem.errors:
        raise InputError("errors is for one beam. Leave it out, and find a beam's with tolerance.")
    METHODS[spec.method].check(spec.method, spec._problem)
    keys = spec._codebook if at is None else at if isinstance(at, Mapping) else {"at": at}
    aims, began = aims_of(spec._problem, keys), time.perf_counter()
    is_first_host = jax.process_count() == 1 or jax.process_index() == 0
    journal = None if resume is None else Journal(Path(resume), _digest(spec, aims, precision))
    done = journal.entries() if journal else {}
    with host_numerics(), running_on(device):
        settings = with_starts(spec, settings, spec._start)
        wanted, fresh, kept = [k for k in range(len(aims)) if k not in done], [], began
        try:
            for number, found in (
                each_beam(spec._problem, aims, wanted, spec.method, settings) if wanted else ()
            ):
                done[number] = _entry(number, found, spec)
                fresh.append(done[number])
                if journal and is_first_host and time.perf_counter() > kept + _JOURNAL_SECONDS:
                    journal.add(fresh)
                    fresh, kept = [], time.perf_counter()
                (progress or Settings.progress)(
                    f"{len(done)} of {len(aims)} beams", len(done) / len(aims)
                )
        finally:
            if journal and is_first_host and fresh:
                journal.add(fresh)
        about = environment() | {
            "precision": precision,
            "seconds": round(time.perf_counter() - began, 3),
        }
    entries = tuple(done[number] for number in range(len(aims)))
    if not any(entry.columns for entry in entries):
        raise InputError(
            f"codebook has no beam that can be solved. The first: {entries[0].reasons[0]}"
        )
    return Codebook(aims, entries, spec, about | {"notes": tuple(_remarks(spec, aims, entries))})


def _remarks(spec: Spec, aims: np.ndarray, entries: tuple[Entry, ...]) -> list[str]:
    """Those on the first beam that has weights, since most hold for all."""
    first = next(entry for entry in entries if entry.columns)
    with host_numerics():
        verdict = verdict_on(
            aimed(spec._problem, aims[first.number].tolist()), first.columns["weight"]
        )
        return [f"Of beam {first.number}: {note}" for note in remarks(verdict)]


def _digest(spec: Spec, aims: np.ndarray, precision: str) -> str:
    """Changes with all that could change a beam."""
    if (problem := objects.problem_digest(spec._problem)) is None:
        if spec._resolved is None:
            raise InputError("resume cannot tell a class of your own from another. Leave it out.")
        problem = json.dumps([spec._resolved, [own.digest for own in spec._readings]], default=str)
    start = (
        spec._start
        if spec._start is None or isinstance(spec._start, str)
        else weights_digest(spec._start)
    )
    how = [spec.method, spec.seed, spec._options.get(spec.method), start, precision, spec._wave]
    how += [spec._seconds] if spec._seconds else []
    return digest_of(
        json.dumps([problem, how, aims.tolist(), environment()["versions"]["jaxsynth"]]).encode()
    )


def _entry(number: int, found: Outcome | InputError, spec: Spec) -> Entry:
    if isinstance(found, InputError):
        return Entry(number, False, {}, (str(found),), {})
    verdict, first = found.verdict, found.verdict.checks[0]
    figures = {
        "margin_db": verdict.least_margin(*(rule for rule in Rule if rule is not Rule.PEAK)),
        **gain_figures(verdict),
        "directivity_dbi": first.reference_db - 10 * np.log10(first.far_field.radiated_power),
        **beamwidths(first),
        **worst_levels(verdict),
        **ratio_figures(verdict.co_polar),
        **hardware_figures(verdict),
    }
    columns = {"weight": verdict.at_ports, **codes_of(verdict.problem, verdict.weights)}
    return Entry(
        number,
        bool(verdict.met),
        {name: float(x) if np.isfinite(x) else None for name, x in figures.items()},
        () if verdict.met else (*verdict.violations[:_MOST_REASONS], *found.notes),
        columns | columns_of(verdict.problem, verdict.weights, spec._wave.frequency),
    )
