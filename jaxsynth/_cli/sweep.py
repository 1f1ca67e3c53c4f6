"""A spec solved at every combination of some values, into a folder that a later run resumes."""

import hashlib
import itertools
import json
import queue
import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxsynth._cli.session import parse_value
from jaxsynth._io.exports.writer import table_bytes
from jaxsynth._io.folders import write_beside
from jaxsynth._io.saved import load_result
from jaxsynth._io.spec import Spec, load_spec, read_tables
from jaxsynth._plots.png import png
from jaxsynth._plots.tradeoff import draw_tradeoff
from jaxsynth._problem.objectives import Objective
from jaxsynth._runtime import checks
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.devices import devices_named, on_this_host
from jaxsynth._runtime.errors import InputError, located, suggestion
from jaxsynth._runtime.interrupts import Alarm, heeding
from jaxsynth._runtime.stops import Progress, Stop
from jaxsynth._synthesis import synthesize

MOST_POINTS = 10_000
_FIGURES: dict[Objective | None, str] = {
    Objective.SIDELOBES: "sidelobe_db",
    Objective.RIPPLE: "ripple_db",
    Objective.DIRECTIVITY: "least_directivity_dbi",
    Objective.GAIN: "least_gain_dbi",
    Objective.EIRP: "least_eirp_dbw",
    Objective.SLOPE: "least_normalized_slope",
    Objective.DYNAMIC_RANGE: "dynamic_range",
    Objective.SMOOTHNESS: "smoothness",
}
Row = dict[str, Any]
_drawing = threading.Lock()


def _ranges(table: Any, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Each dotted key's values, from a list or from a table of start, stop and count."""
    if isinstance(table, list) and table and prefix:
        yield prefix, table
    elif isinstance(table, dict) and table.keys() == {"start", "stop", "count"}:
        with located(f"sweep.{prefix}."):
            ends = [checks.number(end, table[end]) for end in ("start", "stop")]
            values = np.linspace(*ends, checks.whole("count", table["count"], most=MOST_POINTS))  # type: ignore[call-overload]
        whole = all(isinstance(end, int) for end in table.values()) and not (values % 1).any()
        yield prefix, [int(value) if whole else float(f"{value:.12g}") for value in values]
    elif isinstance(table, dict):
        for name, part in table.items():
            yield from _ranges(part, f"{prefix}.{name}".lstrip("."))
    else:
        raise InputError(
            f"sweep.{prefix} is {table!r}. Give a list of values, or start, stop and count."
        )


def _typed(text: str) -> Any:
    if re.fullmatch(r"[^:]+:[^:]+:\d+", text):
        return dict(zip(("start", "stop", "count"), map(parse_value, text.split(":")), strict=True))
    values = parse_value(text if text.lstrip().startswith("[") else f"[{text}]")
    return values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]


def points_of(path: Path, vary: dict[str, str]) -> list[Row]:
    table = {name: _typed(text) for name, text in vary.items()} or read_tables(path).get(
        "sweep", {}
    )
    ranges = dict(_ranges(table))
    if not ranges:
        raise InputError(f"{path} has no [sweep] table. Add one, or pass --vary KEY=VALUES.")
    if (count := np.prod([float(len(values)) for values in ranges.values()])) > MOST_POINTS:
        raise InputError(f"sweep has {count:.0f} points, and the limit is {MOST_POINTS}. Split it.")
    return [
        dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values())
    ]


def _fingerprint(spec: Spec, precision: str) -> str:
    """A name that changes with the spec and with the contents of the files that it reads."""
    # The last is the spec's own text, whose comments and [sweep] table change no point.
    digests = [reading.digest for reading in spec._readings[:-1]]
    content = json.dumps([spec._resolved, digests, precision], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()[:12]


def _row(path: Path, changes: Row, out: Path, precision: str, device: Any) -> Row:
    """One point's line of the table. It is solved on `device`, unless that is done already."""
    try:
        spec = load_spec(path, set=changes | {"sweep": {}})
        folder, result = Path("points", _fingerprint(spec, precision)), None
        with suppress(InputError):
            result = load_result(out / folder)
        if result is None:
            if device is None:
                return {"status": "failed", "error": "Another host did not finish this point."}
            design = synthesize(spec, device=device, precision=precision)
            if design.report.stop == Stop.INTERRUPTED.word:
                # A later run would take the point as done.
                raise KeyboardInterrupt
            with _drawing:
                design.save(out / folder)
            result = load_result(out / folder)
    except Exception as error:  # One point must not end the others.
        return {
            "status": "failed",
            "error": f"{error}" if isinstance(error, InputError) else repr(error),
        }
    report = result.report
    figures = {name: value for name, value in report["figures"].items() if np.ndim(value) == 0}
    margin = min(
        (m["margin_db"] for m in report["margins"] if "peak" not in m["region"]), default=None
    )
    return {
        "status": "met" if report["met"] else "not met",
        "margin_db": margin,
        **figures,
        "folder": folder.as_posix(),
    }


def run_sweep(
    path: Path,
    points: list[Row],
    changes: Row,
    out: Path,
    figure: str | None,
    device: str,
    precision: str,
    progress: Progress,
) -> list[Row]:
    """Hosts take the points in turn, and each of a host's devices works on one at a time."""
    devices, host = devices_named(device), jax.process_index()
    free: queue.Queue[Any] = queue.Queue()
    for own in on_this_host(devices):
        free.put(own)
    rows: dict[str, Row] = {}
    distinct = list({repr(point): point for point in points}.values())
    mine = distinct[host :: jax.process_count()]
    alarm = Alarm()

    def solve(point: Row) -> None:
        own = free.get()
        try:
            with heeding(alarm):
                rows[repr(point)] = _row(path, changes | point, out, precision, own)
        finally:
            free.put(own)
        progress(f"{len(rows)} of {len(mine)} points", len(rows) / len(mine))

    with host_numerics(), ThreadPoolExecutor(free.qsize()) as pool:
        try:
            list((pool.map if free.qsize() > 1 else map)(solve, mine))
        finally:
            alarm.is_interrupted = True
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices("sweep")
    table = [
        point | (rows.get(repr(point)) or _row(path, changes | point, out, precision, None))
        for point in points
    ]
    solved = [
        (point, row) for point, row in zip(points, table, strict=True) if row["status"] != "failed"
    ]
    if not solved:
        raise InputError(f"Every point failed. The first: {table[0]['error']}")
    if host == 0:
        spec = load_spec(path, set=changes | solved[0][0])
        figure = figure or getattr(spec._problem.lowered, "figure", None)
        figure = figure or _FIGURES.get(spec._problem.objective, "margin_db")
        _write(out, table, list(points[0]), figure, [reading.path for reading in spec._readings])
    return table


def _write(out: Path, table: list[Row], keys: list[str], figure: str, inputs: list[Path]) -> None:
    columns = [*dict.fromkeys(name for row in table for name in row if name != "error"), "error"]
    lines = [["" if row.get(name) is None else row[name] for name in columns] for row in table]
    write_beside(out, {"sweep.csv": table_bytes([columns, *lines])}, "sweep", inputs)
    figures = [name for name in columns if any(isinstance(row.get(name), float) for row in table)]
    if figure not in figures:
        raise InputError(
            f"--figure is {figure!r}, so only sweep.csv was written. {suggestion(figure, figures)}"
        )
    picture = png(lambda sheet: draw_tradeoff(sheet.add_subplot(), table, keys, figure))
    write_beside(out, {"sweep.png": picture}, "sweep", inputs)
