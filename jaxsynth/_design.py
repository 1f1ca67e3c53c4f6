"""The result of every method."""

import base64
import html
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsynth._analysis.channels import Channels, channels_of
from jaxsynth._analysis.discriminator import curves_of
from jaxsynth._analysis.labelled import labelled
from jaxsynth._analysis.match import ActiveMatch
from jaxsynth._analysis.remarks import remarks
from jaxsynth._analysis.report import Report, report_of
from jaxsynth._analysis.summary import elements_in, headline, summary
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.gain import require_gain
from jaxsynth._io import objects
from jaxsynth._io.exports.formats import write_export
from jaxsynth._io.exports.writer import Exported
from jaxsynth._io.results import (
    environment,
    weights_digest,
)
from jaxsynth._io.spec import Spec
from jaxsynth._masks.levels import Unit
from jaxsynth._methods.method import Outcome, Settings
from jaxsynth._plots.png import png
from jaxsynth._problem.settings import codes_of, columns_of
from jaxsynth._problem.tolerances import Errors, check_errors
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.devices import running_on
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.interrupts import is_interrupted
from jaxsynth._runtime.readings import lines_of
from jaxsynth._runtime.stops import Progress, Stage
from jaxsynth._saving import inputs_of, readings_of, save_design
from jaxsynth._tolerance.assessment import Assessment, advice, assessed
from jaxsynth._tolerance.result import Tolerance, monte_carlo
from jaxsynth._tolerance.trials import Trials

if TYPE_CHECKING:
    import xarray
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
    _trials: Tolerance | None = None

    @cached_property
    def _token(self) -> str:
        """Tells its exports from those of other designs."""
        spec, weights = self._spec, weights_digest(self.weights)
        return objects.design_digest(self._verdict.problem, weights, spec.names, spec._wave)

    @property
    def met(self) -> bool:
        """Whether the mask holds everywhere, as do every excitation limit and any yield."""
        return self.report.met

    @property
    def array(self) -> AntennaArray:
        return self._verdict.problem.array

    @property
    def mask(self) -> Any:
        return self._verdict.problem.mask

    @property
    def codes(self) -> dict[str, np.ndarray]:
        """Each element's "phase_code", "attenuation_code" and "delay_code", for the steps set.

        The setting is 10^(-attenuation_code step_db / 20) at phase_code 360 / 2^bits degrees.
        With measured states they are the table's own codes.
        """
        return codes_of(self._verdict.problem, self._verdict.weights)

    @property
    def settings(self) -> dict[str, np.ndarray]:
        """With a calibration or delays, what to ask of each element so that it gets its weight.

        They are "attenuation_db", "phase_deg", "delay_periods" and with a frequency "delay_ps".
        A measured state gives its measured attenuation and phase, and any control voltage as
        "attenuation_control_v" or "phase_control_v".
        """
        return columns_of(self._verdict.problem, self._verdict.weights, self._spec._wave.frequency)

    @property
    def subarrays(self) -> np.ndarray | None:
        """Each element's, numbered from 0, if there are any."""
        problem = self._verdict.problem
        return problem.feeds.subarrays if problem.excitation.has_subarrays else None

    @property
    def channels(self) -> np.ndarray | None:
        """The weight of each subarray, or of each column of a matrix: a row for each mask."""
        own = self._channels
        return None if own is None else own.values.reshape(*self.weights.shape[:-1], -1)

    @cached_property
    def _channels(self) -> Channels | None:
        with host_numerics():
            return channels_of(self._verdict)

    @property
    def transmit_weights(self) -> np.ndarray | None:
        """Those of the other side, under a two-way mask."""
        side = self._verdict.problem.transmit
        return side.weights if side else None

    @property
    def active_match(self) -> ActiveMatch | None:
        """Each port's active reflection, VSWR and impedance, if there is a coupling."""
        return self._verdict.match

    def __repr__(self) -> str:
        return summary(self.report, self._verdict.problem, self._title, self.notes)

    @property
    def _title(self) -> str:
        elements = elements_in(self.weights, self.array)
        return f"{headline(self.report)}: {elements}, method {self.method}"

    @property
    def _caption(self) -> str:
        """The pictures have no errors, so they cannot show a miss that only the errors cause."""
        is_unseen = self._verdict.met and not self.met
        return (
            self._title + "\nThis pattern has no errors, and only they break the mask" * is_unseen
        )

    def pattern(
        self,
        unit: str = "dB",
        *,
        mask: int = 0,
        polarization: str = "co",
        step: float | None = None,
    ) -> "xarray.DataArray":
        """Return the levels over the mask's domain, for each listed frequency and scan direction.

        Args:
            unit: "dB" against each pattern's own peak, "dBi" or "dBW".
            mask: Which, of several masks.
            polarization: "co", "cross" or "total".
            step: Between the points, in degrees or in u and v. By default it resolves the lobes.

        Returns:
            An xarray with the axis "pattern", and then those of the domain, such as "u" and "v".
        """
        own = [c for c in self._checks(mask) if c.view.is_listed and not c.view.is_side]
        part = checks.one_of("polarization", polarization, ("co", "cross", "total"))
        step = None if step is None else checks.positive("step", step)
        with host_numerics():
            return labelled(own, self._unit(unit), part, step)

    def _unit(self, name: str) -> Unit:
        unit = Unit(checks.one_of("unit", name, [own.value for own in Unit]))
        if unit is not Unit.PEAK and self._verdict.problem.transmit:
            raise InputError(f"unit is {name!r}, and a two-way pattern has no gain. Use 'dB'.")
        if unit is not Unit.PEAK:
            require_gain(self.array.element, f"unit is {name!r}, which")
        return unit

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Return the review sheet: pattern and mask, excitations and layout."""
        from jaxsynth._plots.sheet import review_sheet

        with host_numerics():
            return review_sheet(self._verdict, self._caption, self.met, figure)

    def plot_pattern(
        self,
        view: str = "plain",
        *,
        mask: int = 0,
        ax: "Axes | None" = None,
        unit: str | None = None,
    ) -> "Axes":
        """Draw the pattern, and return the axes.

        Args:
            view: A "plain" cut or map, a "polar" cut, "3d", "contours" round the beam, the
                gain against its "envelope", or the "axial-ratio".
            mask: Which pattern, of several masks.
            ax: Axes with the view's projection. By default, those of a new figure.
            unit: "dB", "dBi" or "dBW". By default, that in which the problem is stated.
        """
        from jaxsynth._plots.canvas import usual_unit
        from jaxsynth._plots.views import VIEWS, draw_view

        shown = self._unit(usual_unit(self._verdict.problem).value if unit is None else unit)
        with host_numerics():
            return draw_view(ax, self._checks(mask), checks.one_of("view", view, VIEWS), shown)

    def plot_weights(
        self, part: str = "amplitude", *, mask: int = 0, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the elements' "amplitude", "phase", "power" or "layout". Returns the axes."""
        from jaxsynth._plots.weights import PARTS, draw_part

        state = self._checks(mask)[0].view.state
        return draw_part(ax, self._verdict, state, checks.one_of("part", part, PARTS))

    def _checks(self, mask: int) -> list[ViewCheck]:
        row = checks.whole("mask", mask, least=0, most=len(self._verdict.problem.masks) - 1)
        return [check for check in self._verdict.checks if check.view.state == row]

    def plot_monopulse(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw Δ/Σ against the angle off the null, for each difference beam. Returns the axes."""
        from jaxsynth._plots.discriminator import draw_curves

        with host_numerics():
            if not (curves := curves_of(self._verdict)):
                raise InputError("mask needs a pencil beam, and then a difference beam on it.")
            return draw_curves(ax, curves)

    def plot_convergence(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the error (Botha 2000, eq. 5.71) in each of the projections. Returns the axes."""
        from jaxsynth._plots.convergence import draw_convergence

        if "error_db" not in self.details:
            raise InputError(
                f"method is {self.method!r}. Only 'projections' records its convergence."
            )
        return draw_convergence(ax, self.details["error_db"], self.details["status"])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write excitations.csv, report.json, report.html and pattern.png over any earlier design.

        The weights and report.json are written together, and before any picture is drawn.
        """
        save_design(self, Path(folder))

    def export(
        self,
        path: str | os.PathLike[str],
        format: str,
        *,
        frequency: float | None = None,
        names: Sequence[str] | None = None,
        mask: int = 0,
    ) -> None:
        """Write the weights or the pattern for another tool.

        Args:
            format: "hfss", "hfss-terminal", "cst", "nec", "msi", "mat", "npz" or "pattern".
            frequency: In hertz, for physical units, if no spec gave one.
            names: The ports, if no file gave them. For "nec" each is "tag:segment".
            mask: Whose weights, of several masks.
        """
        self._export(Path(path), format, frequency, names, mask, self._token)

    def _export(
        self,
        path: Path,
        format: str,
        frequency: float | None,
        names: Sequence[str] | None,
        mask: int,
        token: str | None,
    ) -> None:
        own, wave = self._checks(mask), self._spec._wave
        if frequency is not None:
            wave = wave._replace(frequency=checks.positive("frequency", frequency))
        exported = Exported(
            self.array.positions,
            np.atleast_2d(self.weights)[mask],
            lambda: [
                own[0].one_way(),
                *(check for check in own[1:2] if check.view.side == "cross"),
            ],
            lambda: self.array,
            names or self._spec.names,
            wave,
            {name: np.atleast_2d(codes)[mask] for name, codes in self.codes.items()},
        )
        with host_numerics():
            write_export(path, format, exported, inputs_of(self._spec), token or self._token)

    def tolerance(
        self,
        *,
        amplitude_db: float = 0.0,
        phase_deg: float = 0.0,
        position: float = 0.0,
        failure_rate: float = 0.0,
        errors: Errors | None = None,
        trials: int = 1000,
        seed: int = 0,
        device: Any = "auto",
        progress: Progress | None = None,
    ) -> Tolerance:
        """The yield against the mask under random errors, independent from element to element.

        Args:
            amplitude_db: The standard deviation of each gain.
            phase_deg: That of each phase.
            position: That of each coordinate, in wavelengths.
            failure_rate: The chance that an element is dead.
            errors: In place of those four. With none at all, the problem's own.

        Returns:
            The yield with its interval, each trial's worst violation, and the envelopes.
        """
        sizes = {"amplitude_db": amplitude_db, "phase_deg": phase_deg, "position": position}
        sizes |= {"failure_rate": failure_rate}
        if errors and any(sizes.values()):
            raise InputError("errors is given beside the errors' own sizes. Keep one.")
        errors = errors or (None if any(sizes.values()) else self._verdict.problem.errors)
        errors = errors or Errors(**sizes)  # type: ignore[arg-type]
        if errors.bounded:
            raise InputError("errors.bounded has a worst case and no yield. `verify` gives that.")
        check_errors(self._verdict.problem, errors)
        trials = checks.whole("trials", trials, most=100_000)
        seed = checks.whole("seed", seed, least=0, most=2**63 - 1)
        with host_numerics(), running_on(device):
            own = Trials(self._verdict, errors)
            return monte_carlo(own, trials, seed, progress or Settings.progress)

    def _repr_html_(self) -> str:
        picture = base64.b64encode(self._repr_png_()).decode()
        return (
            f"<pre>{html.escape(repr(self))}</pre>"
            f'<img alt="Pattern and weights" src="data:image/png;base64,{picture}">'
        )

    def _repr_png_(self) -> bytes:
        from jaxsynth._plots.sheet import review_sheet

        with host_numerics():
            given = self._verdict, self._caption, self.met
            return png(lambda own: review_sheet(*given, own, is_final=True))


def design_of(
    spec: Spec,
    outcome: Outcome,
    method: str,
    seconds: float,
    precision: str = "double",
    stages: Sequence[Stage] = (),
    built: Assessment | None = None,
) -> Design:
    verdict, notes = outcome.verdict, list(outcome.notes)
    spec = spec._with_sources_of(verdict.at_ports) if method == "check" else spec
    about = environment() | {"precision": precision, "seconds": round(seconds, 3)}
    about["stages"] = [
        {"stage": stage.name, "stop": stage.stop.word, "excess_db": stage.excess_db}
        for stage in stages
    ]
    report = report_of(
        verdict, None if method == "check" else outcome.stop, outcome.limiting, outcome.least_cost
    )
    if verdict.problem.errors is not None:
        built = built or assessed(verdict, spec.seed, Settings.progress)
        if verdict.met and not built.met and not is_interrupted():
            notes += advice(verdict, spec.seed, Settings.progress)
        violations = *report.violations, *built.violations
        met = report.met and built.met
        report = replace(report, met=met, violations=violations, errors=built.summary)
        if not met:
            report = replace(report, figures=report.figures | {"gap_db": None}, limiting={})
    return Design(
        verdict.at_ports.reshape(verdict.problem.weight_shape),
        replace(report, readings=lines_of(readings_of(spec))),
        method,
        (*notes, *remarks(verdict)),
        outcome.details,
        spec,
        verdict,
        about,
        built.tolerance if built else None,
    )
