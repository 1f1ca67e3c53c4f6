"""A bound, by Lagrangian duality, on the least y for which quadratic forms can keep to limits.

With ‖target x‖ = 1, each form Q(x) must be at most 1, or at most y. For any prices λ >= 0, the sum
of λ Q(x) is at least its least value q, which one linear solve gives. So

    y >= (q - Σ λ of the fixed limits) / Σ λ of the others.

Any prices give a true bound, and so does leaving out any form. Lawson's iteration raises it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

# A step multiplies each price by a power of its form's ratio to its limit. Lawson's is a half. It
# grows while that ratio stays on one side of 1, and falls when it crosses.
_FASTER, _SLOWER, _FASTEST = 1.6, 0.5, 100
# The share of the bound that is given up to hold ‖x‖, which keeps the system regular.
_RIDGE = 1e-4


class Forms(NamedTuple):
    rows: np.ndarray
    """Shape (parts, count, n). Each form is the sum of |row x|² over its parts."""
    matrices: np.ndarray
    """Further forms, xᴴ M x."""
    is_scaled: np.ndarray
    """For each form, whether its limit is y."""
    target: np.ndarray
    widest: float
    """The bound holds for ‖x‖ up to this."""


def bounds(forms: Forms, prices: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """One bound after another, each with its prices. They rise, though not at every step."""
    rows, matrices, is_scaled = forms[:3]
    count, ridge = rows.shape[1], _RIDGE
    powers, misses = np.zeros((2, len(prices)))
    while True:
        weighted = (rows * np.sqrt(prices[:count, None])).reshape(-1, rows.shape[-1])
        dense = np.tensordot(prices[count:], matrices, 1)
        dense[np.diag_indices_from(dense)] += ridge / forms.widest**2
        if (solved := _least(weighted, dense, forms.target, forms.widest)) is None:
            return
        least, x = solved
        yield (least - ridge - prices[~is_scaled].sum()) / prices[is_scaled].sum(), prices
        values = np.r_[(abs(rows @ x) ** 2).sum(axis=0), (matrices @ x @ x.conj()).real]
        ratios = values / np.where(is_scaled, np.average(values, weights=prices * is_scaled), 1)
        misses, before = np.log(np.maximum(ratios, 1e-9)), misses
        powers = np.clip(powers * np.where(misses * before > 0, _FASTER, _SLOWER), 0.5, _FASTEST)
        prices, ridge = prices * np.exp(np.clip(powers * misses, -1, 1)), _RIDGE * (least or 1)


def _least(
    rows: np.ndarray, dense: np.ndarray, target: np.ndarray, widest: float
) -> tuple[float, np.ndarray] | None:
    """A bound on ‖rows x‖² + xᴴ dense x, and its x.

    It holds however badly the system was solved, as the residual is charged in full.
    """
    gram = scipy.linalg.get_blas_funcs("herk" if np.iscomplexobj(rows) else "syrk", [rows])
    try:
        lower = dense + (gram(1, rows.T).T if len(rows) else 0)
        factor = scipy.linalg.cho_factor(lower, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None
    z = scipy.linalg.cho_solve(factor, target.conj().T, check_finite=False)
    applied = ((rows @ z).conj().T @ rows).conj().T + dense @ z
    if not np.isfinite(applied).all():
        return None
    values, vectors = np.linalg.eigh(z.conj().T @ applied)
    doubt, x = np.linalg.norm(target.conj().T - applied) * widest, z @ vectors[:, -1]
    return max(1 - doubt, 0) ** 2 / values[-1], x / np.linalg.norm(target @ x)
