"""The eigenfilter from a spec: a named target, or a fit to the mask."""

from itertools import pairwise

import numpy as np

from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._methods.eigenfilter.eigenvector import (
    MOST_ELEMENTS,
    eigenfilter,
    eigenvector_weights,
)
from jaxsynth._methods.eigenfilter.targets import beamwidth_target, sector_with_nulls
from jaxsynth._methods.line import Line, factor_db
from jaxsynth._methods.method import Method, Outcome, Reasons, Run, Settings, direct_outcome
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime import checks
from jaxsynth._runtime.declined import quietly
from jaxsynth._runtime.errors import located
from jaxsynth._runtime.stops import Stop
from jaxsynth._runtime.tables import Count, Positive, Real, Table, key


class EigenfilterOptions(Table):
    sector: tuple[Real, Real] | None = key(None, "A sector target in place of the mask.")
    beamwidths: tuple[Real, Real] | None = key(None, "A target of [half-power, first-null] widths.")
    nulls: list[tuple[Real, Real]] = key([], "A target's broad nulls, as spans below 90 degrees.")
    beam_weight: Positive = key(1, "The weight of a target's beam.")
    sidelobe_weight: Positive = key(1, "The weight of a target's zero region.")
    null_weight: Positive = key(1, "The weight of a target's broad nulls.")
    reference: Real = key(90, "The angle at which the pattern equals a target.")
    iterations: Count = key(200, "With no target, the most changes of weight to fit the mask.")

    @property
    def nulls_clear_sector(self) -> bool:
        """Whether the nulls are separate spans below both the sector and its mirror image."""
        low, high = self.sector or (90, 90)
        edges = [0, *(edge for span in sorted(self.nulls) for edge in span), min(low, 180 - high)]
        return all(a <= b for a, b in pairwise(edges))


def eigenfilter_method(problem: Problem, settings: Settings) -> Outcome:
    line, options = Line(problem, "eigenfilter"), settings.options
    checks.whole("array.count, for the eigenfilter,", line.count, most=MOST_ELEMENTS)
    weighting = options.model_dump(include={"beam_weight", "sidelobe_weight"})
    with located("solve.eigenfilter."), quietly():
        if options.sector is not None:
            nulls = options.nulls if options.nulls_clear_sector else []
            target = sector_with_nulls(options.sector, nulls, options.null_weight, **weighting)
        elif options.beamwidths is not None:
            target = beamwidth_target(
                *options.beamwidths,
                nulls=options.nulls,
                null_weight=options.null_weight,
                **weighting,
            )
        else:
            verdict, stop = _fit_mask(line, settings)
            return direct_outcome(verdict, "eigenfilter", stop=stop)
        weights = eigenfilter(line.count, target, spacing=line.spacing, reference=options.reference)
    return direct_outcome(limited(problem, line.in_array_order(np.asarray(weights))), "eigenfilter")


# The samples stay fixed, so they must be dense enough to come near each lobe's top.
_PER_LOBE = 16
# A pencil beam has no ripple, which would give its sample an infinite weight.
_LEAST_RIPPLE_DB = 0.05
# The reference is the middle one of the samples above this share of the target's top.
_NEAR_TOP = 0.9
# Samples outside every region count for next to nothing while they stay under the beam.
_OPEN_EMPHASIS = 1e-6
# Past this ratio to the beam's peak, their weight grows by this factor in each step.
_OVER_PEAK, _OPEN_GROWTH = 1.002, 3
# A peak just outside a shaped beam is tightened by lowering the target beside it: in each step by
# this share of the band's half-width, which fades over this many lobes.
_ROLL_OFF, _ROLL_OFF_LOBES = 0.15, 0.3
# The ratio that counts as a miss of 1, and a slope that makes it comparable with other misses.
_PEAK_ALLOWED, _PEAK_SCALE = 1.004, 20
# A miss of 1 is on the mask. The fit stops inside it, as peaks lie between samples.
_GOOD_ENOUGH = 0.95
# Keeps a sample that happens to have no error from losing its weight for good.
_LEAST_FACTOR = 0.2


def _fit_mask(line: Line, settings: Settings) -> tuple[Verdict, Stop]:
    """The paper's steps 7 to 9, with each sample's weight raised where the mask is broken."""
    zones, limits = line.view.zones, line.problem.excitation
    parts = [line.sampled(zone, _PER_LOBE) for zone in zones]
    psi, level_db = (np.concatenate(column) for column in zip(*parts, strict=True))
    owner = np.repeat(np.arange(len(zones)), [len(part[0]) for part in parts])
    in_beam, is_open = owner < len(line.view.beams), owner == len(zones) - 1
    ripple = np.array([zone.ripple_db for zone in zones])[owner]
    level_db += np.array([zone.peak_db for zone in zones])[owner]
    level = 10 ** ((level_db - level_db[in_beam].max()) / 20)
    wanted = in_beam * level * 10 ** (-ripple / 40)
    room = np.where(
        in_beam, wanted * np.tanh(np.maximum(ripple, _LEAST_RIPPLE_DB) / 17.37 / 2) * 2, level
    )
    reference = int(np.median(np.flatnonzero(wanted > _NEAR_TOP * wanted.max())))
    reference = reference if wanted[reference] else int(np.argmax(wanted))
    order = np.r_[reference, np.arange(len(psi))]
    emphasis, best, least = np.where(is_open, _OPEN_EMPHASIS, 1.0), None, np.inf
    target, verdict = wanted.copy(), None
    is_shaped = np.array([zone.is_shaped for zone in zones])[owner]
    for _ in settings.clock.each(range(settings.options.iterations)):
        shares = np.r_[0, emphasis / room**2]
        symmetric = bool(limits.real or limits.symmetric is True)
        weights = np.asarray(
            eigenvector_weights(
                count=line.count,
                psi=psi[order],
                wanted=target[order] / target[reference],
                shares=shares,
                symmetric=symmetric,
            )
        )
        size = 10 ** (factor_db(weights, psi) / 20)
        size *= (wanted @ (in_beam * size / room**2)) / (in_beam * size**2 / room**2).sum()
        error = abs(size - wanted) / room
        top = size[is_open].max() / size[in_beam].max()
        miss = max(error[~is_open].max(), 1 + _PEAK_SCALE * (top - _PEAK_ALLOWED))
        if miss < least:
            best, least = weights, miss
        if miss < _GOOD_ENOUGH:
            latest = limited(line.problem, line.in_array_order(weights + 0j))
            verdict = latest if latest.beats(verdict) else verdict
            # Further steps can only help with what the samples see.
            if latest.is_inside or top <= 1 or not is_shaped.any():
                break
        lobes = abs(psi - psi[is_open][size[is_open].argmax()]) * line.count / (2 * np.pi)
        if top > 1 and (is_beside := is_shaped & (lobes < 1)).any():
            fall = _ROLL_OFF * room * np.exp(-lobes / _ROLL_OFF_LOBES) * is_beside
            target = np.maximum(target - fall, wanted - room * in_beam)
        emphasis *= np.where(
            is_open,
            np.where(size > _OVER_PEAK * size[in_beam].max(), _OPEN_GROWTH, 1),
            _LEAST_FACTOR + error / error[~is_open].max(),
        )
        emphasis /= emphasis[~is_open].max()
    assert best is not None
    verdict = verdict or limited(line.problem, line.in_array_order(best + 0j))
    return (
        verdict,
        Stop.MET if verdict.met else Stop.STALLED if least < _GOOD_ENOUGH else Stop.OUT_OF_STEPS,
    )


def _unused(run: Run) -> Reasons:
    options = run.options
    if options.sector is None and options.beamwidths is None:
        yield "reference", "it places a target, so give sector or beamwidths"
        yield "nulls", "they belong to a target, so give sector or beamwidths, or use mask.nulls"
        yield (
            "beam_weight sidelobe_weight null_weight",
            "the mask's levels set the weights, so change those, or give sector or beamwidths",
        )
        return
    yield "iterations", "a target is solved in one step, so leave out sector and beamwidths"
    if options.sector is not None:
        yield "beamwidths", "sector is the target, so leave one of them out"
        if not options.nulls_clear_sector:
            yield (
                "nulls null_weight",
                "the nulls and their mirror images must miss the sector, so give separate "
                "rising spans below it",
            )
    if not options.nulls:
        yield "null_weight", "the target has no broad nulls, so give nulls"
    if options.null_weight == options.sidelobe_weight:
        yield "nulls", "they weigh the same as the sidelobes, so raise null_weight"


METHOD = Method(eigenfilter_method, EigenfilterOptions, _unused, iterates=True)
