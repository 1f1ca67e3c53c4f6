"""The eigenfilter and the classical distributions as methods that work from a spec."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jaxsynth._analysis.outcome import Outcome, Settings, direct_outcome
from jaxsynth._analysis.stops import Stop
from jaxsynth._analysis.verify import Verdict, limited
from jaxsynth._errors import InputError, located
from jaxsynth._linear import eigenfilter, tapers
from jaxsynth._linear.line import Line, factor_db
from jaxsynth._model.compiled import compiled
from jaxsynth._model.problem import Problem, View
from jaxsynth._model.unused import note, quietly

_DIFFERENCE = ("bayliss", "zolotarev")
_eigenvector_weights = compiled(eigenfilter.eigenvector_weights, static=("count", "symmetric"))


def eigenfilter_method(problem: Problem, settings: Settings) -> Outcome:
    line, options = Line(problem, "eigenfilter"), settings.options
    weighting = options.model_dump(include={"beam_weight", "sidelobe_weight"})
    with located("solve.eigenfilter."), quietly():
        if options.sector is not None:
            nulls = options.nulls if options.nulls_clear_sector else []
            target = eigenfilter.sector_with_nulls(
                options.sector, nulls, options.null_weight, **weighting
            )
        elif options.beamwidths is not None:
            target = eigenfilter.beamwidth_target(
                *options.beamwidths,
                nulls=options.nulls,
                null_weight=options.null_weight,
                **weighting,
            )
        else:
            verdict, stop = _fit_mask(line, settings)
            return direct_outcome(verdict, "eigenfilter", stop=stop)
        weights = eigenfilter.eigenfilter(
            line.count, target, spacing=line.spacing, reference=options.reference
        )
    return direct_outcome(limited(problem, line.in_array_order(weights)), "eigenfilter")


def _fit_mask(line: Line, settings: Settings) -> tuple[Verdict, Stop]:
    """The paper's steps 7 to 9, with each sample's weight raised where the mask is broken."""
    zones, limits = line.view.zones, line.problem.excitation
    parts = [line.sampled(zone, 16) for zone in zones]
    psi, level_db = (np.concatenate(column) for column in zip(*parts, strict=True))
    owner = np.repeat(np.arange(len(zones)), [len(part[0]) for part in parts])
    in_beam, is_open = owner < len(line.view.beams), owner == len(zones) - 1
    ripple = np.array([zone.ripple_db for zone in zones])[owner]
    level_db += np.array([zone.peak_db for zone in zones])[owner]
    level = 10 ** ((level_db - level_db[in_beam].max()) / 20)
    wanted = in_beam * level * 10 ** (-ripple / 40)
    room = np.where(in_beam, wanted * np.tanh(np.maximum(ripple, 0.05) / 17.37 / 2) * 2, level)
    reference = int(np.median(np.flatnonzero(wanted > 0.9 * wanted.max())))
    reference = reference if wanted[reference] else int(np.argmax(wanted))
    order = np.r_[reference, np.arange(len(psi))]
    emphasis, best, least = np.where(is_open, 1e-6, 1.0), None, np.inf
    for _ in range(settings.options.iterations):
        shares = np.r_[0, emphasis / room**2]
        symmetric = bool(limits.real or limits.symmetric is True)
        weights = np.asarray(
            _eigenvector_weights(
                line.count, psi[order], wanted[order] / wanted[reference], shares, symmetric
            )
        )
        size = 10 ** (factor_db(weights, psi) / 20)
        size *= (wanted @ (in_beam * size / room**2)) / (in_beam * size**2 / room**2).sum()
        error = abs(size - wanted) / room
        top = size[is_open].max() / size[in_beam].max()
        miss = max(error[~is_open].max(), 1 + 20 * (top - 1.004))
        if miss < least:
            best, least = weights, miss
        if miss < 0.95:
            break
        emphasis *= np.where(
            is_open,
            np.where(size > 1.002 * size[in_beam].max(), 3, 1),
            0.2 + error / error[~is_open].max(),
        )
        emphasis /= emphasis[~is_open].max()
    assert best is not None
    verdict = limited(line.problem, line.in_array_order(best + 0j))
    return verdict, Stop.MET if verdict.met else Stop.STALLED if least < 0.95 else Stop.OUT_OF_STEPS


def _pencil(view: View, method: str) -> np.ndarray:
    """The direction of the mask's one pencil beam."""
    beam, *others = view.mask.beams
    if others or beam.at is None:
        raise InputError(
            f"solve.method {method!r} makes one beam in one direction. Give at, or use 'auto'."
        )
    if bool(beam.difference) != (method in _DIFFERENCE):
        raise InputError(
            f"solve.method {method!r} {'makes no' if beam.difference else 'needs a'} difference "
            "beam. Use 'auto'."
        )
    return view.domain.directions(view.domain.point(beam.at))


def _over_aperture(
    view: View, method: str, taper: Callable[..., np.ndarray], level_db: float
) -> np.ndarray:
    """A line's taper, the product of two on a full grid, or Taylor's on any other flat aperture."""
    lattice, array, keywords = view.lattice, view.array, getattr(taper, "keywords", {})
    if lattice is not None and np.prod(lattice.shape) == len(array):
        tapered: list[Callable[..., np.ndarray]] = [taper, taper]
        pairs = [np.ones(2), np.ones(2)]
        if method in _DIFFERENCE:
            odd = (
                0
                if lattice.is_line
                else np.argmax(abs(lattice.basis[:, int(view.mask.beams[0].difference == "v")]))
            )
            across = tapers.taylor if method == "bayliss" else tapers.dolph_chebyshev
            tapered[1 - odd], pairs[odd] = partial(across, **keywords), np.array([-1.0, 1.0])
        first, second = (
            make(n, level_db) if n > 2 else pair[-n:]
            for make, pair, n in zip(tapered, pairs, lattice.shape, strict=True)
        )
        return first[lattice.cells[:, 0]] * second[lattice.cells[:, 1]]
    if method == "taylor" and np.ptp(array.positions[:, 2]) < 1e-9:
        return tapers.circular_taylor(array, level_db, **keywords)
    raise InputError(
        f"solve.method {method!r} needs a full line or grid of like elements. Use 'auto'."
    )


def taper_method(method: str, problem: Problem, settings: Settings) -> Outcome:
    """A steered taper. Unless its level is given, it is lowered until the sampled one passes."""
    view, options = problem.only_view(method), settings.options.model_dump(exclude_none=True)
    steering = np.exp(-2j * np.pi * view.array.positions @ _pencil(view, method))
    given = options.pop("sidelobe_db", None)
    if given is None and not view.mask.sidelobes:
        raise InputError(
            f"solve.{method}.sidelobe_db is missing, and the mask has no sidelobes to take it from."
        )
    level = given or min(min(np.min(region.level_db) for region in view.mask.sidelobes), -1.0)
    taper, best = partial(getattr(tapers, method), **options), None
    deepest = tapers.DEEPEST_BAYLISS_DB if method == "bayliss" else -200
    for _ in range(1 if given else 6):
        with located(f"solve.{method}.") if given else located(""), quietly() as declined:
            verdict = limited(problem, steering * _over_aperture(view, method, taper, level))
        if not verdict.beats(best):
            break
        best, used, reasons = verdict, float(level), declined
        if verdict.met:
            break
        level = max(level - min(verdict.excess_db, 3), deepest)
    assert best is not None
    outcome = direct_outcome(best, method, sidelobe_db=used)
    outcome.notes += [note(f"solve.{method}.{name}", why) for name, why in reasons.items()]
    return outcome


def sampling_method(method: str, problem: Problem, settings: Settings) -> Outcome:
    """Woodward-Lawson or the Fourier series, on the mask's beams with zero between them."""
    line = Line(problem, method)
    beams = [(*line.sampled(zone), zone.peak_db) for zone in line.view.beams]
    # A beam's edge is put half a lobe outside its span, where the series crosses half height.
    skirt = np.pi / line.count

    def shape(degrees: np.ndarray) -> np.ndarray:
        psi, field = 2 * np.pi * line.spacing * np.cos(np.radians(degrees)), np.zeros(len(degrees))
        for at, level_db, peak_db in beams:
            order, middle = np.argsort(at), (at.max() + at.min()) / 2
            near = middle + (psi - middle + np.pi) % (2 * np.pi) - np.pi
            inside = abs(near - middle) <= np.ptp(at) / 2 + skirt * (1 + 1e-9)
            field = np.maximum(
                field, inside * 10 ** ((np.interp(near, at[order], level_db[order]) + peak_db) / 20)
            )
        return field

    weights = getattr(tapers, method)(line.count, shape, spacing=line.spacing)
    return direct_outcome(limited(problem, line.in_array_order(weights)), method)


def max_directivity_method(problem: Problem, settings: Settings) -> Outcome:
    view = problem.only_view("max_directivity")
    loading = settings.options.loading
    loading = (0.0 if problem.excitation.superdirective else 0.01) if loading is None else loading
    weights = tapers.max_directivity(view.array, _pencil(view, "max_directivity"), loading=loading)
    return direct_outcome(
        limited(problem, weights), "max_directivity", ("directivity",), loading=loading
    )
