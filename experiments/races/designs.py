"""Races to a design. The peer gets our solver's samples and starts, and our design's extrema."""

from itertools import product

import numpy as np

import jaxsynth as js
from jaxsynth._analysis.verify import Verdict
from jaxsynth._fields.dense import rows_of
from jaxsynth._masks.zones import FREE_DB, Kind
from jaxsynth._methods.method import Settings
from jaxsynth._methods.starts.beam_sums import scaled_with_starts
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._sampling.rows import Rows
from jaxsynth._sampling.sampled_problem import SampledProblem
from races import CONFIGS, Race, Run, best, ours, run, theirs

# To about a hundredth of a dB. At its default tolerances Clarabel stalls on the square array.
_CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-4, "tol_gap_rel": 1e-3, "tol_feas": 1e-5}
_CLARABEL |= {"static_regularization_constant": 1e-6, "accept_unknown": True}
_SCS = {"solver": "SCS", "eps": 1e-4, "time_limit_secs": 60}
_SLSQP = [{"maxiter": most, "ftol": gain} for most, gain in product((40, 100), (1e-3, 1e-4))]


class _Entry:
    """Our run, and what the peer is given."""

    def __init__(self, name: str, *, fine: bool = False, starts: int = 1) -> None:
        self.name, self.spec = name, js.load_spec(path := CONFIGS / f"{name}.toml")
        self.cold, self.run = ours("design", path=str(path))
        self.design, problem = js.verify(self.spec, self.run.answer), self.spec._problem
        if not self.design.met:
            raise SystemExit(f"{name} missed its mask.")
        with host_numerics():
            sampled = SampledProblem.of(problem)
            self.starts = scaled_with_starts(sampled, Settings(None), starts)[1]
            sampled = sampled.for_newton if fine else sampled
            self.sampler = sampled.at_extrema(Verdict(problem, self.run.answer)).sampling.parts[0]

    def rows(self, *kinds: Kind) -> Rows:
        rows = self.sampler.rows
        return rows[self.is_in(*kinds) & (rows.level_db < FREE_DB)]

    def is_in(self, *kinds: Kind) -> np.ndarray:
        return np.array([zone.kind in kinds for zone in self.sampler.view.zones])[
            self.sampler.rows.zone
        ]

    def fields(self, *kinds: Kind) -> np.ndarray:
        """The radiation matrix at those samples, over their levels."""
        rows, view = self.rows(*kinds), self.sampler.view
        with host_numerics():
            matrix = rows_of(view.array, view.domain.directions(rows.points))
        return matrix * 10 ** (-rows.level_db[:, None] / 20)

    def race(self, peer: str, their_run: Run, answers: str) -> Race:
        return Race(f"`{self.name}`", peer, their_run, self.cold, self.run, answers)


def square() -> Race:
    """Under one level the peak stays put, so the peer is spared the samples round the beam."""
    entry = _Entry("square-256-pencil")
    own = entry.design.report.figures["sidelobe_db"]

    def level(weights: np.ndarray) -> float:
        return js.verify(entry.spec, weights).report.figures["sidelobe_db"]

    data = {"rows": entry.fields(Kind.SIDELOBES), "main": entry.fields(Kind.BEAM)[0], "between": ()}
    found = best("cone_program", [_CLARABEL, _SCS], lambda w: level(w) < own + 1.5, **data)
    return entry.race("CVXPY", found, f"{level(found.answer):.2f} and {own:.2f} dB")


def arc() -> Race:
    entry = _Entry("arc-25-asymmetric", fine=True)
    data = {"rows": entry.fields(Kind.SIDELOBES), "between": entry.fields(Kind.WHOLE)}
    data["main"] = entry.fields(Kind.BEAM)[0]
    found = best("cone_program", [_CLARABEL, _SCS], lambda w: js.verify(entry.spec, w).met, **data)
    return entry.race("CVXPY", found, "both meet the mask")


def cosecant() -> Race:
    """The peer's time is what it spends, over all our starts, for each that reaches 3.32."""
    entry = _Entry("cosecant-16", starts=512)
    data = {
        "beam": entry.fields(Kind.BEAM),
        "rest": entry.fields(Kind.SIDELOBES, Kind.WHOLE),
        "top": np.argmax(entry.rows(Kind.BEAM).level_db),
        "ripple_db": entry.spec.mask.beams[0].ripple_db,
    }

    def hits(found: Run) -> int:
        return int((found.answer <= 3.32).sum())

    runs = [run("theirs.slsqp", **data, starts=entry.starts, options=own) for own in _SLSQP]
    found = max(runs, key=lambda own: hits(own) / own.later)
    if not hits(found):
        raise SystemExit("With none of its settings did SLSQP reach 3.32.")
    # A run with no starts is the imports and the set-up alone.
    ready = run("theirs.slsqp", **data, starts=entry.starts[:0], options={}).first
    mean, own = found.later / hits(found), entry.design.report.figures["dynamic_range"]
    answers = f"{hits(found)} of {len(entry.starts)} starts reach 3.32; ours {own:.3f}"
    return entry.race("SciPy SLSQP", Run(None, ready + mean, mean), answers)


def africa() -> Race:
    """The peer is told beforehand how many steps its design needs to verify."""
    entry = _Entry("africa-6293")
    sampler, ripple_db = entry.sampler, entry.spec.mask.beams[0].ripple_db
    rows, lattice = sampler.rows, sampler.view.lattice
    used = (np.arange(len(rows)) < sampler.bins) | (rows.level_db < FREE_DB)
    in_beam, is_limit = entry.is_in(Kind.BEAM), entry.is_in(Kind.SIDELOBES)
    data = {"cells": tuple(lattice.cells.T), "bins": round(sampler.bins**0.5)}
    data["edge_turns"] = lattice.basis[:, :2] @ rows.points[used][sampler.bins :].T
    data["start"], settings = entry.starts[0], []
    for margin_db, memory in product((1.5, 3, 5), (3, 8)):
        under_db = np.select([in_beam, is_limit], [0, margin_db], 0.4 * ripple_db)
        lower = in_beam * 10 ** (-0.7 * ripple_db / 20)
        own = {"bounds": np.stack([lower, 10 ** ((rows.level_db - under_db) / 20)])[:, used]}
        own["memory"], passed = memory, []
        theirs.lbfgsb(**data, **own, steps=400, watch=lambda x, seen=passed: seen.append(x))()
        tried = range(19, len(passed), 10)
        if steps := next((k + 1 for k in tried if _meets(entry.spec, passed[k].view(complex))), 0):
            settings.append(own | {"steps": steps})
    found = best("lbfgsb", settings, lambda weights: _meets(entry.spec, weights), **data)
    return entry.race("SciPy L-BFGS-B", found, "both meet the mask")


def _meets(spec: js.Spec, weights: np.ndarray) -> bool:
    with host_numerics():
        return Verdict(spec._problem, weights).met
