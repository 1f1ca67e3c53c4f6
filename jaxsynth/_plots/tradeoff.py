"""A figure of merit against the first value that a sweep varies."""

from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes


def draw_tradeoff(ax: Axes, table: list[dict[str, Any]], keys: list[str], figure: str) -> Axes:
    numeric = all(isinstance(row[keys[0]], int | float) for row in table)
    series, missed = defaultdict(list), []
    for row in table:
        if row.get(figure) is not None:
            point = row[keys[0]] if numeric else str(row[keys[0]]), row[figure]
            series[", ".join(f"{key} = {row[key]}" for key in keys[1:]) or "designs"].append(point)
            missed += [point] * (row["status"] != "met")
    for label, points in series.items():
        ax.plot(*zip(*(sorted(points) if numeric else points), strict=True), "o-", label=label)
    if missed:
        ax.plot(
            *zip(*missed, strict=True), "x", color="tab:red", markersize=13, label="mask not met"
        )
    ax.set(xlabel=keys[0], ylabel=figure)
    ax.grid(alpha=0.3)
    if len(series) <= 12:
        ax.legend()
    return ax
