"""What a feed may not be combined with."""

from typing import TYPE_CHECKING

from jaxsynth._masks.levels import Unit
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError

if TYPE_CHECKING:
    from jaxsynth._problem.problem import Problem

# These are limits on single settings, which a network's channels are not.
_NOT_WITH_NETWORKS = (
    *("dynamic_range", "off_below", "smoothness", "amplitude", "phase", "phase_only", "real"),
    *("symmetric", "phase_bits", "phase_states", "attenuator_step_db", "attenuator_range_db"),
)


def check_feeds(problem: "Problem") -> None:
    feeds, limits = problem.feeds, problem.excitation
    later, has_subarrays = set(feeds.shares[1:]), limits.has_subarrays
    is_matrix, has_network = limits.matrix is not None, limits.network is not None
    faults = {
        'mask.shares is "subarrays", and there are none. Give excitation.subarray_size': (
            "subarrays" in later and not has_subarrays
        ),
        'mask.shares is "subarrays" for one mask, so others may share only those or "weights"': (
            "subarrays" in later and later - {"subarrays", "weights"}
        ),
        'mask.shares is "subarrays", which gives each element a weight. Leave out '
        "excitation.network and matrix": "subarrays" in later and (is_matrix or has_network),
        "excitation.matrix is the whole feed. Leave out its subarrays, amplifiers and network": (
            is_matrix and (has_subarrays or has_network or limits.amplifiers == "subarray")
        ),
        'excitation.matrix gives each mask its own channels. Set mask.shares to "nothing" or '
        '"amplifiers"': is_matrix and later - {"nothing", "amplifiers"},
        "excitation.network is designed, and the masks cannot then share amplitudes. Set "
        "mask.shares": isinstance(limits.network, str) and "amplitudes" in later,
        "scan cannot steer the channels of excitation.matrix. Solve a codebook, or give each "
        'element a phase shifter with steering = "element"': (
            is_matrix and problem.scan is not None and limits.steering == "subarray"
        ),
        "mask.shares leaves a mask its own scale, on which no level in dBW can be held. Use dBi": (
            feeds.has_own_scale.any() and Unit.EIRP in problem.absolute_units
        ),
        "excitation.amplitude and min_white_noise_gain_db need masks with the same amplitudes. "
        "Solve each by itself": feeds.amplitudes_differ
        and (limits.min_white_noise_gain_db is not None or limits.amplitude is not None),
        "illumination gives each cell its own wave, for one beam at a time. Leave out any matrix, "
        "network, amplifiers and coupling, and let masks share only amplitudes": (
            problem.illumination
            and (
                feeds.amplifiers is not None
                or feeds.amplitudes_differ
                or problem.coupling
                or feeds.network
            )
        ),
    }
    checks.refuse(faults)
    _ = feeds.fixed, feeds.turns
    if feeds.network is None:
        return
    given = {name: getattr(limits, name) for name in _NOT_WITH_NETWORKS}
    names = [f"excitation.{k}" for k, own in given.items() if own is not None and own is not False]
    names += ['excitation.steering = "free"'] * (limits.steering == "free")
    if problem.objective and problem.objective.is_ratio:
        names.append(f"solve.minimize = {problem.minimize!r}")
    for name in names:
        raise InputError(
            f"{name} is for single settings, and {feeds.network_key} makes each from several. "
            "Leave one out."
        )
