"""1,000 null directions on 16 elements: one `vmap` of a `Solver`, beside a loop of each peer.

python experiments/batch.py [--no-peers]. CVXPY and cvxpylayers are in the extra `peers`.

Each peer gets the real, symmetric form of the problem, on as few samples as hold it to 0.05 dB.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxsynth as js

COUNT, GUARD, SIDELOBE_DB, NULL_DB, SAMPLES = 16, 12, -22, -60, 120
ANGLES = np.linspace(20, 65, 1000)
ARRAY = js.linear_array(COUNT)
Z = ARRAY.positions[:, 2]
SIDELOBE, NULL = 10 ** (SIDELOBE_DB / 20), 10 ** (NULL_DB / 20)


def cosines(u: Any, xp: Any = np) -> Any:
    """From half of a symmetric taper to its field."""
    return 2 * xp.cos(2 * np.pi * xp.asarray(u)[..., None] * Z[COUNT // 2 :])


SIDES = cosines(np.linspace(np.sin(np.radians(GUARD)), 1, SAMPLES))


def whole(halves: Any) -> np.ndarray:
    return np.c_[np.asarray(halves)[:, ::-1], halves]


def slsqp() -> Callable[[np.ndarray], np.ndarray]:
    limits = np.tile(np.r_[np.full(SAMPLES, SIDELOBE), NULL], 2)
    peak = {"type": "eq", "fun": lambda w: 2 * w.sum() - 1, "jac": lambda w: np.full(len(w), 2.0)}

    def one(angle: float) -> np.ndarray:
        rows = np.r_[SIDES, cosines([np.cos(np.radians(angle))])]
        rows = np.r_[rows, -rows]
        under = {"type": "ineq", "fun": lambda w: limits - rows @ w, "jac": lambda w: -rows}
        start = np.full(COUNT // 2, 1 / COUNT)
        return minimize(
            lambda w: (COUNT * w @ w, 2 * COUNT * w), start, jac=True, constraints=[peak, under]
        ).x

    return lambda angles: whole([one(angle) for angle in angles])


def cone_problem() -> tuple[Any, Any, Any]:
    import cvxpy as cp

    w, row = cp.Variable(COUNT // 2), cp.Parameter(COUNT // 2)
    limits = [2 * cp.sum(w) == 1, cp.abs(SIDES @ w) <= SIDELOBE, cp.abs(row @ w) <= NULL]
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), limits), row, w


def clarabel() -> Callable[[np.ndarray], np.ndarray]:
    problem, row, w = cone_problem()

    def one(angle: float) -> np.ndarray:
        row.value = cosines(np.cos(np.radians(angle)))
        problem.solve(solver="CLARABEL")
        return w.value

    return lambda angles: whole([one(angle) for angle in angles])


def layers() -> Callable[[np.ndarray], np.ndarray]:
    """The directivity's slope in each null's direction."""
    from cvxpylayers.jax import CvxpyLayer

    problem, row, w = cone_problem()
    layer = CvxpyLayer(problem, [row], [w])

    def total_dbi(angles: jax.Array) -> jax.Array:
        (halves,) = layer(cosines(jnp.cos(jnp.radians(angles)), jnp), solver_args={"eps": 1e-7})
        return -10 * jnp.log10(2 * (halves**2).sum(axis=1)).sum()

    return lambda angles: np.asarray(jax.grad(total_dbi)(jnp.asarray(angles)))


def ours(excitation: js.Excitation | None, slopes: bool = False) -> Callable[[np.ndarray], Any]:
    def mask(at: Any) -> js.Mask:
        sides = js.Sidelobes(guard=GUARD, level_db=SIDELOBE_DB)
        return js.Mask(js.Beam(at=90), sides, js.Nulls(at, NULL_DB))

    solver = js.Solver(ARRAY, mask(ANGLES[0]), excitation=excitation)
    slope = jax.grad(lambda at: solver(mask=mask(at)).objective_db)
    batch = jax.jit(jax.vmap(slope if slopes else lambda at: solver(mask=mask(at)).weights))
    return lambda angles: np.asarray(batch(angles))


def timed(run: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float, np.ndarray]:
    """Seconds for the first batch, and the least of two more."""
    times = []
    for _ in range(3):
        began, found = time.perf_counter(), run(ANGLES)
        times.append(time.perf_counter() - began)
    return times[0], min(times[1:]), found


def judged(weights: np.ndarray) -> str:
    sides = np.cos(
        np.radians(np.r_[np.linspace(0, 90 - GUARD, 2000), np.linspace(90 + GUARD, 180, 2000)])
    )
    weights = weights / weights.sum(axis=1, keepdims=True)
    highest = abs(np.exp(2j * np.pi * np.outer(sides, Z)) @ weights.T).max()
    null = abs((np.exp(2j * np.pi * np.outer(np.cos(np.radians(ANGLES)), Z)) * weights).sum(axis=1))
    over_db = 20 * np.log10(max(highest / SIDELOBE, null.max() / NULL))
    return f"{-10 * np.log10((abs(weights) ** 2).sum(axis=1)).mean():.3f} dBi, {over_db:+.3f} dB"


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    taper, has_peers = js.Excitation(real=True, symmetric=True), "--no-peers" not in sys.argv
    solves = {"SLSQP": slsqp(), "Ours, real and symmetric": ours(taper), "Ours, free": ours(None)}
    slopes = {"Ours, gradients": ours(taper, slopes=True)}
    if has_peers:
        solves["CVXPY with Clarabel"], slopes["cvxpylayers, gradients"] = clarabel(), layers()
    print(
        "| Solver | First batch (s) | Later (ms a solve) | Over SLSQP's | Answers |\n"
        + "|---" * 5
        + "|"
    )
    rows = {name: timed(run) for name, run in (solves | slopes).items()}
    for name, (first, later, found) in rows.items():
        apart = np.median(abs(found - rows["Ours, gradients"][2])) if name in slopes else 0
        answers = f"median {apart:.0e} dB a degree from ours" if name in slopes else judged(found)
        cells = (
            f"{first:.1f}",
            f"{1e3 * later / len(ANGLES):.2f}",
            f"{later / rows['SLSQP'][1]:.1f}",
        )
        print("|", " | ".join([name, *cells, answers]), "|")


if __name__ == "__main__":
    main()
