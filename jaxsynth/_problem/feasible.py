"""The set of allowed weights on one array."""

import enum
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxsynth._geometry.lattice import mirror_images, neighbours, ports_at, principal_axes
from jaxsynth._problem.excitation import Excitation
from jaxsynth._problem.networks import Network
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import NumpyOrJax, pytree, static, updated
from jaxsynth._runtime.sizes import bucket, lengthened


class Form(enum.Enum):
    """The solvers' variables for a weight."""

    COMPLEX = "its real and imaginary parts"
    REAL = "its real part"
    POLAR = "its amplitude and its phase, which are shared among different groups"
    PHASE = "its phase, as its amplitude is fixed"
    AMPLITUDE = "its amplitude, as its phase is fixed"

    @property
    def is_linear(self) -> bool:
        return self in (Form.COMPLEX, Form.REAL)


@pytree
class Feasible:
    """Limits on groups of elements: a group shares one amplitude, or one phase.

    Weight n is amplitude[amplitude_of[n]] * exp(j symmetry_sign[n] phase[phase_of[n]]).
    """

    amplitude_of: Int[np.ndarray, " n"]
    phase_of: Int[np.ndarray, " n"]
    symmetry_sign: Float[np.ndarray, " n"]
    low: Float[np.ndarray, " amplitudes"]
    high: Float[np.ndarray, " amplitudes"]
    """Bounds on each amplitude. A high of 0 is a group that is switched off."""
    least: float
    """One over the dynamic range, or 0."""
    off_below: float
    pairs: Int[np.ndarray, "pairs 2"] | None
    """Adjacent amplitude groups, or None if smoothness does not matter."""
    ratio: float
    centre: Float[np.ndarray, " phases"]
    reach: Float[np.ndarray, " phases"]
    """Each phase lies within `reach` radians of `centre`."""
    is_real: Bool[np.ndarray, " phases"]
    """Which phases must be 0 or 180 degrees."""
    form: Form = static()
    bounded: bool = static()
    phase_bounded: bool = static()
    network: Network | None = None
    """If there is one, its channels make the weights, and nothing else limits them."""

    @property
    def is_unlimited(self) -> bool:
        """Whether the limits leave a linear space."""
        linear = self.form.is_linear and (self.network is None or self.network.is_linear)
        return linear and not self.bounded and not self.phase_bounded and self.pairs is None

    @property
    def free_parts(self) -> tuple[int, int]:
        """How many unknowns are amplitudes or real parts, and how many follow them."""
        if self.network is not None:
            return self.network.size, self.network.size
        has_second = self.form not in (Form.REAL, Form.AMPLITUDE)
        return len(self.low) * (self.form is not Form.PHASE), len(self.centre) * has_second

    def by_amplitude(self, sizes: Array) -> Array:
        """The mean for each group that shares an amplitude."""
        return group_mean(sizes, self.amplitude_of, len(self.low))

    def by_phase(self, weights: Array) -> Array:
        """The mean for each group that shares a phase, with any conjugates turned back."""
        return group_mean(signed(weights, self.symmetry_sign), self.phase_of, len(self.centre))

    def padded(self, size: int) -> "Feasible":
        """For `size` weights. The added ones, and their groups, are switched off."""
        count = len(self.symmetry_sign)

        def regrouped(group: np.ndarray, groups: int) -> tuple[np.ndarray, int]:
            if groups == count:
                return np.arange(size), size
            # Mirror pairs need half of the places, and the added elements one more.
            room = size // 2 + 1 if groups <= size // 2 else size - 1
            return lengthened(group, size, groups), room

        amplitude_of, amplitudes = regrouped(self.amplitude_of, len(self.low))
        phase_of, phases = regrouped(self.phase_of, len(self.centre))
        pairs = self.pairs
        if pairs is not None:
            # An added pair is one group twice over, which every ratio allows.
            pairs = lengthened(pairs, bucket(len(pairs), size), -1, axis=0) % amplitudes
        return updated(
            self,
            amplitude_of=amplitude_of,
            phase_of=phase_of,
            symmetry_sign=lengthened(self.symmetry_sign, size, 1),
            low=lengthened(self.low, amplitudes),
            high=lengthened(self.high, amplitudes),
            pairs=pairs,
            centre=lengthened(self.centre, phases),
            reach=lengthened(self.reach, phases, np.pi),
            is_real=lengthened(self.is_real, phases),
        )

    def with_phases_of(self, weights: np.ndarray) -> "Feasible":
        """The set in which only the amplitudes are free."""
        centre = np.zeros(len(self.centre))
        centre[self.phase_of] = np.angle(weights) * self.symmetry_sign
        held = {"centre": centre, "reach": 0 * centre, "is_real": centre != centre}
        return updated(self, **held, form=Form.AMPLITUDE, phase_bounded=False)

    def with_amplitudes_of(self, weights: np.ndarray) -> "Feasible":
        """The set in which only the phases are free. The largest weight must be 1."""
        sizes = np.zeros(len(self.low))
        sizes[self.amplitude_of] = abs(weights)
        held = {"low": sizes, "high": sizes, "least": np.float64(0), "off_below": np.float64(0)}
        return updated(self, **held, pairs=None, form=Form.PHASE, bounded=True)

    def held_to(self, ratio: Objective, most_db: float) -> "Feasible":
        """The set with its dynamic range, or its smoothness, at `most_db` or less."""
        if ratio is Objective.DYNAMIC_RANGE:
            return updated(self, least=np.maximum(10 ** (-most_db / 20), self.least))
        return updated(self, ratio=np.minimum(10 ** (most_db / 20), self.ratio))


def feasible_set(
    limits: Excitation,
    positions: np.ndarray,
    objective: Objective | None = None,
    off: Bool[np.ndarray, " n"] | None = None,
    shares: Sequence[str] = ("nothing",),
    scans: Sequence[np.ndarray] = (),
) -> Feasible:
    """Resolve `limits` on an array, with the elements `off` at zero. Contradictions raise.

    The phase bounds also hold once the weights are multiplied by each of the `scans`, wherever
    that can be done. Where it cannot, the verifier names the element and the scan angle.
    """
    limits, count = limits.continuous(), len(positions)
    failed = np.isin(np.arange(count), checks.indices("failed", limits.failed, count))
    if failed.all():
        raise InputError("failed names every element. Leave at least one.")
    off = None if off is None else off[:count]
    amplitude_of, phase_of, symmetry_sign, is_real = _groups(limits, positions, failed)
    pairs = None
    if limits.smoothness is not None or objective is Objective.SMOOTHNESS:
        pairs = amplitude_of[neighbours(positions)]
    low, high, pairs = _amplitude_bounds(
        limits, amplitude_of, pairs, failed if off is None else failed | off
    )
    centre, reach = _phase_bounds(limits, phase_of, symmetry_sign, is_real, scans)
    # The set of amplitudes, and that of phases, that each mask's row takes.
    is_own = ~np.array([np.isin(shares, ("weights", "amplitudes")), np.isin(shares, "weights")])
    sizes, turns = np.cumsum(is_own, axis=1) * is_own - is_own
    is_tied = not limits.has_free_phases and "amplitudes" not in shares
    amplitude_of = (amplitude_of + len(low) * sizes[:, None]).ravel()
    phase_of = (phase_of + len(is_real) * turns[:, None]).ravel()
    if pairs is not None:
        pairs = np.concatenate([pairs + len(low) * own for own in np.unique(sizes)])
    low, high = (np.tile(part, sizes.max() + 1) for part in (low, high))
    centre, reach, is_real = (np.tile(part, turns.max() + 1) for part in (centre, reach, is_real))
    symmetry_sign = np.tile(symmetry_sign, len(shares))
    asked = (
        limits.amplitude is not None
        or limits.phase_only
        or limits.dynamic_range
        or limits.off_below
    )
    return Feasible(
        amplitude_of=amplitude_of,
        phase_of=phase_of,
        symmetry_sign=symmetry_sign,
        low=low,
        high=high,
        least=np.float64(max(1 / (limits.dynamic_range or np.inf), limits.off_below or 0)),
        off_below=np.float64(0 if off is not None else limits.off_below or 0),
        pairs=pairs,
        ratio=np.float64(limits.smoothness or 1e30),
        centre=centre,
        reach=reach,
        is_real=is_real,
        form=_form(limits, low, high, len(is_real), is_tied),
        bounded=bool(asked) or objective is Objective.DYNAMIC_RANGE,
        phase_bounded=limits.phase is not None,
    )


def _groups(
    limits: Excitation, positions: np.ndarray, failed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`Feasible`'s amplitude_of, phase_of, symmetry_sign and is_real."""
    leaders, each = subarray_leaders(limits, positions), np.arange(len(positions))
    own = tied = each if limits.has_free_phases else leaders
    symmetry_sign, paired = np.ones(len(positions)), np.zeros(len(positions), bool)
    if limits.symmetric:
        images = mirror_images(positions)
        if images is None or not np.array_equal(leaders[images], leaders[images[leaders]]):
            raise InputError(
                "symmetric needs an array, and subarrays, that are their own mirror image. Leave "
                "it out."
            )
        tied, paired = np.minimum(own, own[images]), own != own[images]
        leaders = np.minimum(leaders, leaders[images])
        if limits.symmetric == "conjugate":
            symmetry_sign = np.where(own[images] < own, -1.0, 1.0)
    amplitude_of = _numbered(leaders, failed)
    phase_of = _numbered(own if limits.symmetric == "amplitude" else tied, failed)
    is_real = np.full(phase_of.max() + 1, limits.real)
    if limits.symmetric == "conjugate":
        is_real |= np.bincount(phase_of, paired) == 0
    return amplitude_of, phase_of, symmetry_sign, is_real


def _form(
    limits: Excitation, low: np.ndarray, high: np.ndarray, phases: int, is_tied: bool
) -> Form:
    if np.allclose(np.maximum(low, (high > 0) / (limits.dynamic_range or np.inf)), high):
        return Form.PHASE
    if limits.real and is_tied:
        return Form.REAL
    return Form.COMPLEX if phases == len(low) else Form.POLAR


def subarray_leaders(limits: Excitation, positions: np.ndarray) -> np.ndarray:
    """For each element, the first of the subarray that it is in."""
    labels = np.arange(len(positions))[:, None]
    if ports_at(positions) == 2 and np.size(limits.subarrays) != len(positions):  # type: ignore[arg-type]
        # Each polarisation has subarrays of its own.
        return (2 * subarray_leaders(limits, positions[::2])[:, None] + [0, 1]).ravel()
    if limits.subarrays is not None:
        labels = np.asarray(limits.subarrays)[..., None]
        if labels.shape != (len(positions), 1):
            raise InputError(
                f"subarrays has {labels.size} labels for {len(positions)} elements. Give one for "
                "each."
            )
    elif limits.subarray_size is not None and np.ndim(limits.subarray_size) == 0:
        labels = labels // checks.whole("subarray_size", limits.subarray_size)
    elif limits.subarray_size is not None:
        sizes = [
            checks.whole("subarray_size", n) for n in pair("subarray_size", limits.subarray_size)
        ]
        across = positions.T[1:] if _is_upright(positions) else positions.T[:2]
        labels = (
            np.stack([np.unique(c.round(9), return_inverse=True)[1] for c in across], axis=1)
            // sizes
        )
    else:
        return labels[:, 0]
    _, first, inverse = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return first[inverse.ravel()]


def _is_upright(positions: np.ndarray) -> bool:
    """Whether they fill a plane that holds the y axis, and stands nearer to z than to x."""
    x, y, z = np.ptp(positions, axis=0)
    return bool(x < z and y > 1e-9 and principal_axes(positions[:, ::2])[1][1] < 1e-9)


def _numbered(leaders: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Groups numbered in order of their first element. A failed element is a group by itself."""
    _, first, inverse = np.unique(
        np.where(failed, -1 - np.arange(len(failed)), leaders),
        return_index=True,
        return_inverse=True,
    )
    return np.argsort(np.argsort(first))[inverse]


def _per_element(
    name: str, bounds: np.ndarray | None, default: tuple[float, float], count: int
) -> np.ndarray:
    if bounds is not None and bounds.ndim == 2 and len(bounds) != count:
        raise InputError(f"{name} has {len(bounds)} rows for {count} elements. Give one for each.")
    return np.broadcast_to(default if bounds is None else bounds, (count, 2)).astype(float)


def _amplitude_bounds(
    limits: Excitation, group: np.ndarray, pairs: np.ndarray | None, off: Bool[np.ndarray, " n"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    bounds = _per_element("amplitude", limits.amplitude, (0, 1), len(group))
    low, high = np.zeros(group.max() + 1), np.ones(group.max() + 1)
    np.maximum.at(low, group, bounds[:, 0])
    np.minimum.at(high, group, bounds[:, 1])
    low[group[off]] = high[group[off]] = 0
    on = high > 0
    if limits.phase_only:
        low = np.maximum(low, on)
    if pairs is not None:
        pairs = pairs[on[pairs].all(axis=1)]
        before = None
        while limits.smoothness and not np.array_equal(before, high):  # type: ignore[arg-type]
            before = high.copy()
            np.minimum.at(high, pairs.ravel(), before[pairs[:, ::-1].ravel()] * limits.smoothness)
    floor = np.maximum(low, on / (limits.dynamic_range or np.inf))
    if (floor > high * (1 + 1e-12)).any() or high.max() < 1 - 1e-12:
        others = ("phase_only", "dynamic_range", "smoothness", "symmetric")
        named = " and ".join(name for name in others if getattr(limits, name))
        raise InputError(f"amplitude contradicts {named or 'the other limits'}. Relax one of them.")
    return low, high, pairs


def _phase_bounds(
    limits: Excitation,
    group: np.ndarray,
    symmetry_sign: np.ndarray,
    is_real: np.ndarray,
    scans: Sequence[np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    whole = np.zeros(len(is_real)), np.full(len(is_real), np.pi)
    if limits.phase is None:
        return whole
    bounds = np.radians(_per_element("phase", limits.phase, (0, 0), len(group)))
    middles, halves = bounds.mean(axis=1), np.ptp(bounds, axis=1) / 2

    def is_empty(centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return reach < np.where(is_real, np.arcsin(abs(np.sin(centre))), 0) - 1e-12

    nominal = scanned = _overlap(*whole, group, symmetry_sign * middles, halves)
    if is_empty(*nominal).any():
        other = "real" if limits.real else "symmetric"
        raise InputError(f"phase contradicts {other}. Widen the bounds or leave one of them out.")
    for steering in scans:
        scanned = _overlap(*scanned, group, symmetry_sign * (middles - np.angle(steering)), halves)
    centre, reach = np.where(is_empty(*scanned), nominal, scanned)
    return centre, reach


def _overlap(
    centre: np.ndarray,
    reach: np.ndarray,
    group: np.ndarray,
    middles: np.ndarray,
    halves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's arc of phases, cut down to its elements' arcs. An empty one has reach < 0."""
    centre, reach = centre.copy(), reach.copy()
    for k, middle, half in zip(group, middles, halves, strict=True):
        if reach[k] >= np.pi:
            centre[k], reach[k] = middle, min(half, np.pi)
        elif half < np.pi:
            offset = np.angle(np.exp(1j * (middle - centre[k])))
            first, last = max(-reach[k], offset - half), min(reach[k], offset + half)
            centre[k], reach[k] = centre[k] + (first + last) / 2, (last - first) / 2
    return centre, reach


def group_mean(values: Array, group: NumpyOrJax, count: int) -> Array:
    if count == len(values):
        return values
    sizes = jnp.zeros(count, values.real.dtype).at[group].add(1)
    return jnp.zeros(count, values.dtype).at[group].add(values) / jnp.maximum(sizes, 1)


def signed(
    weights: Complex[NumpyOrJax, " n"], symmetry_sign: Float[NumpyOrJax, " n"]
) -> Complex[Array, " n"]:
    return jax.lax.complex(weights.real, weights.imag * symmetry_sign)
