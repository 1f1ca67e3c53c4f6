"""The monopulse ratio against the angle off the null."""

from matplotlib.axes import Axes

from jaxsynth._analysis.discriminator import Curve
from jaxsynth._plots.canvas import COLOURS, axes

# The ratio has a pole at the sum beam's first null, so the picture ends here.
_MOST = 4


def draw_curves(ax: Axes | None, curves: list[Curve]) -> Axes:
    """Each is solid where it is single-valued."""
    ax = axes(ax)
    for number, curve in enumerate(curves):
        own, colour = slice(curve.ends[0], curve.ends[1] + 1), COLOURS[number % len(COLOURS)]
        label = f"mask {curve.mask}: {curve.slope_per_degree:.3g} a degree"
        label += f", single-valued to ±{curve.range_deg:.3g}°"
        ax.plot(curve.degrees[own], curve.ratio[own], color=colour, label=label)
        ax.plot(curve.degrees, curve.ratio, ".", ms=0.5, color=colour, alpha=0.3)
    reach = 1.5 * max(curve.range_deg for curve in curves)
    ax.set(xlabel="degrees off the null", ylabel="Δ/Σ", xlim=(-reach, reach), ylim=(-_MOST, _MOST))
    ax.legend(fontsize="small", loc="upper left")
    ax.grid(alpha=0.3)
    return ax
