"""Botha (2000), chapter 5"""

from typing import Any

import numpy as np

import jaxsynth as js
from reproduce import Rows, figure, solved, spec

_VARIANTS = [{"relax": r, "weighted": w} for r in (False, True) for w in (False, True)]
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


def _case(start: str, **options: Any) -> js.Design:
    return js.synthesize(
        spec("botha-case-study"), start=start, options={"iterations": 3000} | options
    )


def _steps(design: js.Design) -> str:
    """Iterations, and by how much the true pattern then misses the mask."""
    miss = -min(margin.margin_db for margin in design.report.margins)
    return f"{design.details['iterations']}" + ("" if design.met else f" ({miss:.2f} dB over)")


def _case_studies() -> Rows:
    for start, options, published in (
        ("orchard", {}, "353, 344, 88, 86"),
        ("genetic", {}, "675, 555, 232, 220"),
        ("orchard", {"sampling": "fixed", "per_lobe": 5}, "642, 550, 129, 55"),
    ):
        ours = ", ".join(_steps(_case(start, **options, **variant)) for variant in _VARIANTS)
        yield (
            f"Table 5.1, {start}, {options.get('sampling', 'extrema')}",
            "iterations: plain, weighted, and each relaxed",
            published,
            ours,
        )
    for per_lobe, published in (
        (2.5, "81: 828, 37"),
        (5, "161: 831, 58"),
        (8, "241: 831, 58"),
        (11, "321: 469, 48"),
    ):
        designs = [
            _case("orchard", sampling="fixed", per_lobe=per_lobe, relax=r) for r in (False, True)
        ]
        yield (
            "Table 5.2",
            "fixed samples: iterations, and relaxed",
            published,
            f"{designs[0].details['samples']}: {', '.join(map(_steps, designs))}",
        )
    for start, published in (
        ("orchard", ("26: 885, 138", "36: 344, 86", "58: 282, 67", "80: 192, 50", "102: 222, 57")),
        (
            "genetic",
            ("26: 633, 193", "36: 557, 215", "58: 691, 306", "80: 856, 350", "102: 998, 402"),
        ),
    ):
        for per_lobe, theirs in zip((0.1, 0.4, 1.2, 2, 2.8), published, strict=True):
            designs = [_case(start, per_lobe=per_lobe, relax=r) for r in (False, True)]
            yield (
                f"Table 5.3, {start}",
                "samples with extrema: iterations, and relaxed",
                theirs,
                f"{designs[0].details['samples']}: {', '.join(map(_steps, designs))}",
            )
    for start, knots, published in _TABLE_5_4:
        design = js.synthesize(
            spec("cosecant-16"), method="projections", start=start, options={"knots": knots}
        )
        yield (
            f"Table 5.4, {start}" + f", {2 * knots - 1} genes" * (start == "genetic"),
            "least dynamic range",
            published,
            figure(design, "dynamic_range"),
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
    yield from _case_studies()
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
