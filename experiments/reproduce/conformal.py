"""Botha (2000), chapter 5"""

from typing import Any

import numpy as np

import jaxsynth as js
from reproduce import Rows, figure, solved, spec

_VARIANTS = [{"relax": r, "weighted": w} for r in (False, True) for w in (False, True)]
# Samples in a lobe that leave only the regions' ends and the extrema: about Botha's 36.
_FEWEST = 0.1
_TABLE_5_4 = (
    ("orchard", 5, "3.75"),
    ("uniform", 5, "4.15"),
    ("mask", 5, "4.90"),
    ("mask-random", 5, "4.55"),
    ("beams", 5, "3.90"),
    ("beams-linear", 5, "3.90"),
    ("beams-random", 5, "4.95"),
    ("genetic", 4, "4.00"),
    ("genetic", 5, "3.75"),
    ("genetic", 6, "3.90"),
)


def _case(start: np.ndarray | str, dynamic_range: float = 3.75, **options: Any) -> js.Design:
    """One attempt, so that every iteration is counted."""
    return js.synthesize(
        spec("botha-case-study", excitation__dynamic_range=dynamic_range),
        start=start,
        options={"iterations": 3000, "escapes": 0} | options,
    )


def _starts() -> dict[str, np.ndarray | str]:
    """Those of 5.6.1, where Orchard's weak elements are raised to a dynamic range of 3.33."""
    weights = js.synthesize(spec("cosecant-16"), method="orchard").weights
    raised = weights * np.maximum(abs(weights).max() / 3.33 / abs(weights), 1)
    return {"orchard": raised, "genetic": "genetic"}


def _steps(design: js.Design) -> str:
    """Iterations, marked if they end short of the mask on their own samples."""
    status = design.details["status"]
    return f"{design.details['iterations']}" + ("" if status == "converged" else f" ({status})")


def _counts(start: np.ndarray | str, variants: list[dict[str, bool]], **options: Any) -> str:
    """The iterations of each variant, and then the same without momentum."""
    ours, his = (
        ", ".join(_steps(_case(start, momentum=m, **options, **variant)) for variant in variants)
        for m in (True, False)
    )
    return f"{ours} [{his}]"


def _convergence() -> Rows:
    starts, weighted = _starts(), _VARIANTS[1::2]
    for start, options, published in (
        ("orchard", {"per_lobe": _FEWEST}, "353, 344, 88, 86"),
        ("genetic", {"per_lobe": _FEWEST}, "675, 555, 232, 220"),
        ("orchard", {"sampling": "fixed", "per_lobe": 5.4}, "642, 550, 129, 55"),
    ):
        yield (
            f"Table 5.1, {start}, {options.get('sampling', 'extrema')}",
            "iterations: plain, weighted, and each relaxed",
            published,
            _counts(starts[start], _VARIANTS, **options),
        )
    for per_lobe, dynamic_range, published in (
        (2.6, 3.5, "81: 828, 37; 0.079"),
        (5.4, 3.5, "161: 831, 58; 0.024"),
        (8.2, 3.5, "241: 831, 58; 0.008"),
        (11, 3.75, "321: 469, 48; 0.009"),
    ):
        options = {"dynamic_range": dynamic_range, "sampling": "fixed", "per_lobe": per_lobe}
        design = _case(starts["orchard"], **options)
        checked = _case(design.weights, dynamic_range, per_lobe=_FEWEST, iterations=1)
        yield (
            f"Table 5.2, dynamic range {dynamic_range}",
            "fixed samples: iterations, and relaxed; mean error at the extrema (dB)",
            published,
            f"{design.details['samples']}: {_counts(starts['orchard'], weighted, **options)}; "
            f"{checked.details['error_db'][0]:.3f}",
        )
    for start, published in (
        ("orchard", ("26: 885, 138; 36: 344, 86", "58: 282, 67", "80: 192, 50", "102: 222, 57")),
        (
            "genetic",
            ("26: 633, 193; 36: 557, 215", "58: 691, 306", "80: 856, 350", "102: 998, 402"),
        ),
    ):
        for per_lobe, theirs in zip((_FEWEST, 0.9, 1.7, 2.45), published, strict=True):
            samples = _case(starts[start], per_lobe=per_lobe).details["samples"]
            yield (
                f"Table 5.3, {start}",
                "samples with extrema: iterations, and relaxed",
                theirs,
                f"{samples}: {_counts(starts[start], weighted, per_lobe=per_lobe)}",
            )


def _least_dynamic_ranges() -> Rows:
    for start, knots, published in _TABLE_5_4:
        ours, trapped = (
            js.synthesize(
                spec("cosecant-16"), method="projections", start=start, options={"knots": knots} | o
            )
            for o in ({}, {"escapes": 0})
        )
        yield (
            f"Table 5.4, {start}" + f", {2 * knots - 1} genes" * (start == "genetic"),
            "least dynamic range",
            published,
            f"{figure(ours, 'dynamic_range')} [{figure(trapped, 'dynamic_range')}]",
        )
    yield (
        "`cosecant-16`",
        "least dynamic range, by `auto`",
        "3.75",
        figure(solved("cosecant-16"), "dynamic_range"),
    )


def _element_patterns() -> Rows:
    ideal, true = solved("arc-25-nulls"), spec("botha-element-patterns")
    yield (
        "`arc-25-nulls` (5.7.4)",
        "least dynamic range",
        "4.85; annealing 6.17",
        figure(ideal, "dynamic_range"),
    )
    margins = {m.region: m.value_db for m in js.verify(true, ideal.weights).report.margins}
    rise = margins["sidelobes[0]"] - ideal.report.figures["sidelobe_db"]
    yield (
        "Case study 4",
        "those weights on real slots: sidelobe rise (dB); nulls",
        "up to 4; filled",
        f"{rise:.1f}; {margins['nulls[0]']:.0f} dB for -60",
    )
    yield (
        "`botha-element-patterns`",
        "least dynamic range, designed with the slots",
        "not given",
        figure(js.synthesize(true), "dynamic_range"),
    )


def rows() -> Rows:
    yield from _convergence()
    yield from _least_dynamic_ranges()
    yield from _element_patterns()
    yield (
        "`botha-ring-nulls` (5.7.2)",
        "sidelobes (dB)",
        "-52; Vescovo -37",
        figure(solved("botha-ring-nulls"), "sidelobe_db", 1),
    )
    broadside = js.Mask(js.Beam(at=90))
    lines = [
        js.verify(js.linear_array(n), js.tapers.dolph_chebyshev(n, -13), broadside)
        for n in (16, 32)
    ]
    mean = np.mean([line.report.figures["beamwidth_deg"] for line in lines])
    yield (
        "`botha-thinned` (5.8.1)",
        "beamwidth (degrees)",
        f"just under {mean:.2f}",
        figure(solved("botha-thinned"), "beamwidth_deg"),
    )
    for name, published in (("arc-45-slots", "9.0; 2.61"), ("arc-45-slots-smooth", "83.1; 1.26")):
        design = solved(name)
        yield (
            f"`{name}` (5.8.2)",
            "dynamic range; smoothness",
            published,
            f"{figure(design, 'dynamic_range')}; {figure(design, 'smoothness')}",
        )
    for name, section, published in (
        ("botha-teardrop-349", 3, "1; -20"),
        ("hexagon-127-fan", 4, "2; -20"),
    ):
        design = solved(name)
        yield (
            f"`{name}` (5.8.{section})",
            "ripple; sidelobes (dB)",
            published,
            f"{figure(design, 'ripple_db')}; {figure(design, 'sidelobe_db', 1)}",
        )
    design = solved("sphere-91-slots")
    ours = "; ".join(
        figure(design, name, 1) for name in ("ripple_db", "sidelobe_db", "cross_polar_db")
    )
    yield "`sphere-91-slots` (5.8.5)", "ripple; sidelobes; cross-polar (dB)", "2; -20; -30", ours
