"""Races to a design. Our time includes set-up and verification, and the peers' leaves them out."""

import time

import numpy as np
import scipy.fft
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import jaxsynth as js
from jaxsynth._fields.dense import rows_of
from races import CONFIGS, Race, Timing, timed

PATIENCE = 40
# A hundredth of a dB. At its default tolerances Clarabel stalls on the square array.
_ENOUGH = {"tol_gap_abs": 1e-4, "tol_gap_rel": 1e-3, "tol_feas": 1e-5}
_ENOUGH |= {"static_regularization_constant": 1e-6, "accept_unknown": True}


def _ours(name: str) -> tuple[js.Spec, Timing]:
    spec = js.load_spec(CONFIGS / f"{name}.toml")
    ours = timed(lambda: js.synthesize(spec), 2)
    if not ours.answer.met:
        raise SystemExit(f"{name} missed its mask.")
    return spec, ours


def _cone_program(spec: js.Spec, beam: np.ndarray, per_lobe: float) -> tuple[float, js.Design]:
    """The lowest sidelobes against the mask, by one solve on fixed samples."""
    import cvxpy as cp

    grid = js.smooth.sample_mask(spec.array, spec.mask, per_lobe=per_lobe)
    rows = rows_of(spec.array, grid.directions[grid.is_sidelobe])
    rows *= 10 ** (-grid.level_db[grid.is_sidelobe, None] / 20)
    between = rows_of(spec.array, grid.directions[~grid.is_sidelobe & (grid.beam < 0)])
    main = rows_of(spec.array, beam[None])[0]

    def solve() -> np.ndarray:
        x, level = cp.Variable(2 * len(spec.array)), cp.Variable()
        fields = cp.vstack([np.c_[rows.real, -rows.imag] @ x, np.c_[rows.imag, rows.real] @ x])
        limits = [cp.SOC(level * np.ones(len(rows)), fields), np.r_[main.real, -main.imag] @ x == 1]
        if spec.mask.over != "uv":
            # Under a lopsided mask the peak would drift off the beam's direction.
            limits.append(cp.abs(np.c_[between, 1j * between] @ x) <= 1)
        cp.Problem(cp.Minimize(level), limits).solve(solver=cp.CLARABEL, **_ENOUGH)
        return [1, 1j] @ x.value.reshape(2, -1)

    theirs = timed(solve, 0 if len(spec.array) > 100 else 2)
    return theirs.seconds, js.verify(spec, theirs.answer)


def square_against_cvxpy() -> Race:
    spec, ours = _ours("square-256-pencil")
    seconds, theirs = _cone_program(spec, js.uv_directions(0.3, 0.1), 5)
    own, other = (design.report.figures["sidelobe_db"] for design in (ours.answer, theirs))
    return Race(
        "`square-256-pencil`",
        "CVXPY, Clarabel",
        seconds,
        ours,
        f"{own:.2f} dB against {other:.2f} dB",
    )


def arc_against_cvxpy() -> Race:
    spec, ours = _ours("arc-25-asymmetric")
    seconds, theirs = _cone_program(spec, js.directions(90, 0), 12)
    worst = min(margin.margin_db for margin in theirs.report.margins)
    return Race(
        "`arc-25-asymmetric`",
        "CVXPY, Clarabel",
        seconds,
        ours,
        "both meet the mask" if theirs.met else f"the peer misses by {-worst:.2f} dB",
    )


def cosecant_against_slsqp() -> Race:
    """The peer's time is its mean for each start that reaches 3.32 on its own samples."""
    spec, ours = _ours("cosecant-16")
    grid, count = js.smooth.sample_mask(spec.array, spec.mask, per_lobe=8), len(spec.array)
    rows = rows_of(spec.array, grid.directions) * 10 ** (-grid.level_db[:, None] / 20)
    beam, rest = rows[grid.beam == 0], rows[grid.beam < 0]
    top = beam[[np.argmax(grid.level_db[grid.beam == 0])]]
    own, band = np.eye(count), 10 ** (grid.ripple_db[0] / 10)
    # Each row of `fields` gives a power p, held to sign p + terms · (level, floor, 1) ≥ 0.
    parts = [
        (beam, 1, (-1, 0, 0)),
        (beam, -1, (band, 0, 0)),
        (rest, -1, (0, 0, 1)),
        (top, 1, (0, 0, -1)),
    ]
    parts += [(own, 1, (0, -1, 0))]
    fields = np.concatenate([part for part, _, _ in parts])
    signs = np.concatenate([np.full(len(part), sign) for part, sign, _ in parts])
    terms = np.concatenate([np.tile(term, (len(part), 1)) for part, _, term in parts])
    fields, signs = np.r_[fields, own], np.r_[signs, -np.ones(count)]
    terms = np.r_[np.insert(terms, 2, 0, axis=1), np.tile([0, 0, 1, 0], (count, 1))]

    def weights(x: np.ndarray) -> np.ndarray:
        return x[:count] + 1j * x[count : 2 * count]

    def limits(x: np.ndarray) -> np.ndarray:
        return signs * abs(fields @ weights(x)) ** 2 + terms @ np.r_[x[-3:], 1]

    def jacobian(x: np.ndarray) -> np.ndarray:
        slopes = (2 * signs * (fields @ weights(x)).conj())[:, None] * fields
        return np.c_[slopes.real, -slopes.imag, terms[:, :3]]

    def spread(x: np.ndarray) -> tuple[float, np.ndarray]:
        return np.log(x[-1] / x[-2]), np.r_[np.zeros(2 * count + 1), -1 / x[-2], 1 / x[-1]]

    rng, seconds, tries, hits = np.random.default_rng(0), 0.0, 0, 0
    while seconds < PATIENCE and hits < 5:
        began = time.perf_counter()
        with threadpool_limits(1):
            found = minimize(
                spread,
                np.r_[0.08 * rng.normal(size=2 * count), 0.9, 1e-3, 0.05],
                jac=True,
                method="SLSQP",
                bounds=[(None, None)] * 2 * count + [(1e-6, None)] * 3,
                constraints={"type": "ineq", "fun": limits, "jac": jacobian},
                options={"maxiter": 300},
            )
        seconds, tries = seconds + time.perf_counter() - began, tries + 1
        hits += found.fun < 2 * np.log(3.32) and limits(found.x).min() > -1e-3
    reached = ours.answer.report.figures["dynamic_range"]
    answers = f"ours {reached:.3f}; {hits} of {tries} starts reach 3.32"
    return Race("`cosecant-16` to 3.32", "SciPy SLSQP", seconds / max(hits, 1), ours, answers)


def africa_against_lbfgsb() -> Race:
    """The peer minimises the distance to a tightened mask on 900 × 900 bins, until it verifies."""
    import shapely

    spec, ours = _ours("africa-6293")
    beam, limit, size, pitch = spec.mask.beams[0], spec.mask.sidelobes[0], 900, 0.72
    cells = tuple(np.round(spec.array.positions[:, :2] / pitch).astype(int).T)
    u, v = np.meshgrid(*[-np.fft.fftfreq(size) / pitch] * 2, indexing="ij")
    inside = shapely.contains_xy(beam.polygon.buffer(1 / size / pitch), u, v)
    near = shapely.contains_xy(beam.polygon.buffer(limit.guard - 1 / size / pitch), u, v)
    lower = inside * 10 ** (-0.75 * beam.ripple_db / 20)
    upper = 10 ** (np.select([inside, near], [0, -0.3 * beam.ripple_db], limit.level_db - 1) / 20)

    def distance(x: np.ndarray) -> tuple[float, np.ndarray]:
        table = np.zeros((size, size), complex)
        table[cells] = x.view(complex) / size
        field = scipy.fft.fft2(table, workers=-1, overwrite_x=True)
        level = abs(field)
        miss = level - np.clip(level, lower, upper)
        back = scipy.fft.ifft2(field * (miss / level), workers=-1, overwrite_x=True)
        return np.vdot(miss, miss), (2 * size * back[cells]).view(float)

    wide = shapely.contains_xy(beam.polygon.buffer(limit.guard / 2.5), u, v)
    # The defocus of our own start. From a real pattern the descent stalls.
    wide = wide * np.exp(0.7j * np.pi * 32.2 / 0.13 * (u**2 + v**2))
    x, seconds, met = (size * scipy.fft.ifft2(wide)[cells]).view(float), 0.0, False
    while seconds < PATIENCE and not met:
        began = time.perf_counter()
        with threadpool_limits(1):
            x = minimize(
                distance,
                x,
                jac=True,
                method="L-BFGS-B",
                options={"maxiter": 25, "ftol": 0, "gtol": 0},
            ).x
        seconds, met = seconds + time.perf_counter() - began, js.verify(spec, x.view(complex)).met
    return Race(
        "`africa-6293`",
        "SciPy L-BFGS-B",
        seconds,
        ours,
        "both meet the mask" if met else "the peer was stopped short of the mask",
    )
