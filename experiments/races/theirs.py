"""The peers. They are handed their samples and starts ready made, and verify nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np

Work = Callable[[], Any]
# What the forked workers do. They inherit it, since a closure cannot be sent to them.
_inherited: list[Callable[[np.ndarray], Any]] = []


def _on_every_core(work: Callable[[np.ndarray], Any], rows: np.ndarray) -> Work:
    """Independent rows, in a process for each core. The processes last from call to call."""
    import atexit
    import multiprocessing

    from threadpoolctl import threadpool_limits

    _inherited.append(work)
    threadpool_limits(1)
    atexit.register((pool := multiprocessing.get_context("fork").Pool()).terminate)
    return lambda: np.array(pool.map(_in_worker, rows, chunksize=4))


def _in_worker(row: np.ndarray) -> Any:
    return _inherited[0](row)


def phased_array(positions: np.ndarray, weights: np.ndarray, angles: np.ndarray) -> Work:
    from phased_array import array_factor_vectorized

    return lambda: array_factor_vectorized(*angles, *positions.T[:2], weights, 2 * np.pi)


def finufft_lattice(table: np.ndarray, u: np.ndarray, v: np.ndarray, **settings: Any) -> Work:
    """At half a wavelength's pitch. The plan is kept, and the directions are new in each call."""
    import finufft

    plan = finufft.Plan(2, table.shape, isign=1, **settings)

    def work() -> np.ndarray:
        plan.setpts(np.pi * u, np.pi * v)
        return plan.execute(table) * np.exp(0.5j * np.pi * (u + v))

    return work


def finufft_scattered(
    places: np.ndarray, weights: np.ndarray, u: np.ndarray, v: np.ndarray, **settings: Any
) -> Work:
    import finufft

    return lambda: finufft.nufft2d3(*2 * np.pi * places, weights, u, v, **settings)


def projection(table: np.ndarray, upper: np.ndarray, workers: int) -> Work:
    """Like ours, it transforms only the rows that hold elements."""
    from scipy import fft

    count, size, options = len(table), len(upper), {"workers": workers, "overwrite_x": True}
    limit = np.ascontiguousarray(upper.T)

    def work() -> np.ndarray:
        field = fft.fft(fft.fft(table, size, workers=workers).T, size, **options)
        level = abs(field)
        field *= np.clip(level, 5, limit) / level
        return fft.ifft(fft.ifft(field, **options)[:, :count].T, **options)[:, :count]

    return work


def orchard(series: np.ndarray, width: float, wishes: np.ndarray, **sizes: int) -> Work:
    from races.theirs_orchard import amplitudes

    return _on_every_core(lambda own: amplitudes(series, width, *own, **sizes), wishes.T)


def cone_program(rows: np.ndarray, between: np.ndarray, main: np.ndarray, **settings: Any) -> Work:
    """The lowest `rows`, which are over their limits, with the beam at 1 and nothing higher."""
    import cvxpy as cp

    def work() -> np.ndarray:
        x, level = cp.Variable(2 * len(main)), cp.Variable()

        def under(limit: Any, own: np.ndarray) -> Any:
            parts = [np.c_[own.real, -own.imag] @ x, np.c_[own.imag, own.real] @ x]
            return cp.SOC(limit * np.ones(len(own)), cp.vstack(parts))

        limits = [under(level, rows), np.r_[main.real, -main.imag] @ x == 1]
        limits += [under(1, between)] if len(between) else []
        cp.Problem(cp.Minimize(level), limits).solve(**settings)
        return [1, 1j] @ x.value.reshape(2, -1)

    return work


def slsqp(
    beam: np.ndarray,
    rest: np.ndarray,
    top: int,
    ripple_db: float,
    starts: np.ndarray,
    options: dict,
) -> Work:
    """The least dynamic range from each start, or infinity."""
    from scipy.optimize import minimize

    count, band = starts.shape[1], 10 ** (ripple_db / 10)
    # Each row gives a power p, held to sign p + terms · (level, least, most, 1) ≥ 0.
    parts = [
        (beam, 1, (-1, 0, 0, 0)),
        (beam, -1, (band, 0, 0, 0)),
        (rest, -1, (0, 0, 0, 1)),
        (beam[[top]], 1, (0, 0, 0, -1)),
        (np.eye(count), 1, (0, -1, 0, 0)),
        (np.eye(count), -1, (0, 0, 1, 0)),
    ]
    fields = np.concatenate([part for part, _, _ in parts])
    signs = np.concatenate([np.full(len(part), sign) for part, sign, _ in parts])
    terms = np.concatenate([np.tile(term, (len(part), 1)) for part, _, term in parts])

    def limits(x: np.ndarray) -> np.ndarray:
        return signs * abs(fields @ x[:-3].view(complex)) ** 2 + terms @ np.r_[x[-3:], 1]

    def jacobian(x: np.ndarray) -> np.ndarray:
        slopes = (2 * signs * (fields @ x[:-3].view(complex)))[:, None] * fields.conj()
        return np.c_[slopes.view(float), terms[:, :3]]

    def spread(x: np.ndarray) -> tuple[float, np.ndarray]:
        return np.log(x[-1] / x[-2]), np.r_[np.zeros(2 * count + 1), -1 / x[-2], 1 / x[-1]]

    def from_start(weights: np.ndarray) -> float:
        most = abs(weights).max() ** 2
        found = minimize(
            spread,
            np.r_[weights.view(float), 0.9, most / 50, most],
            jac=True,
            method="SLSQP",
            bounds=[(None, None)] * 2 * count + [(1e-6, None)] * 3,
            constraints={"type": "ineq", "fun": limits, "jac": jacobian},
            options=options,
        )
        is_met = limits(found.x).min() > -1e-3
        return np.exp(found.fun / 2) if is_met else np.inf

    return _on_every_core(from_start, starts)


def lbfgsb(
    cells: tuple[np.ndarray, np.ndarray],
    bins: int,
    edge_turns: np.ndarray,
    bounds: np.ndarray,
    start: np.ndarray,
    steps: int,
    memory: int,
    watch: Callable[[np.ndarray], None] | None = None,
) -> Work:
    """The distance to a mask on an FFT's bins and on its edges, in single precision."""
    from scipy import fft
    from scipy.optimize import minimize

    side, (lower, upper) = max(map(max, cells)) + 1, bounds.astype("float32")
    first, second = np.exp(2j * np.pi * edge_turns[..., None] * np.arange(side)).astype("complex64")

    def distance(x: np.ndarray) -> tuple[float, np.ndarray]:
        table = np.zeros((side, side), "complex64")
        table[cells] = x.view(complex) / bins
        on_bins = fft.fft(fft.fft(table, bins).T, bins, overwrite_x=True).ravel()
        field = np.r_[on_bins, np.einsum("mj,mj->m", first @ table, second)]
        level = abs(field)
        miss = level - np.clip(level, lower, upper)
        field *= miss / level
        back = fft.ifft(field[: bins**2].reshape(bins, bins), norm="forward")[:, :side]
        back = fft.ifft(back.T, norm="forward")[:, :side]
        out = np.flatnonzero(miss[bins**2 :])
        back += (first[out].conj().T * field[bins**2 + out]) @ second[out].conj()
        return float(miss @ miss), (2 / bins * back[cells]).astype(complex).view(float)

    def work() -> np.ndarray:
        from threadpoolctl import threadpool_limits

        options = {"maxiter": steps, "maxcor": memory, "ftol": 0, "gtol": 0}
        x = (bins * start).view(float)
        with threadpool_limits(1):
            found = minimize(
                distance, x, jac=True, method="L-BFGS-B", options=options, callback=watch
            )
        return found.x.view(complex)

    return work
