"""The peak memory of a job at each limit that sets a size. Each run is a process of its own.

python experiments/limits.py [NAME ...]

A search gets a few seconds, in which it has made all that it holds. The design is then verified,
drawn and saved.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import jaxsynth as js

SECONDS, MOST_GB, PATIENCE = 10, 16, 1800


def solved(array: js.AntennaArray, mask: js.Mask, **given: Any) -> None:
    js.synthesize(array, mask, seconds=SECONDS, **given).save("out")


def pencil(width: float, at: Any = (0, 0), level_db: float = -20, **given: Any) -> js.Mask:
    """With a guard of two lobes, for an aperture in wavelengths."""
    in_degrees = np.size(at) == 1 or "over" in given
    guard = np.degrees(2 / width) if in_degrees else 2 / width
    return js.Mask(js.Beam(at=at), js.Sidelobes(guard=guard, level_db=level_db), **given)


def flat_top(width: float) -> js.Mask:
    beam = js.Beam(circle=(0, 0, 4 / width), ripple_db=2)
    return js.Mask(beam, js.Sidelobes(guard=3 / width, level_db=-20))


def sector(count: int) -> js.Mask:
    rest = js.Sidelobes(guard=np.degrees(8 / count), level_db=-25)
    return js.Mask(js.Beam((88, 92), ripple_db=1), rest)


def scattered(count: int, width: float) -> js.AntennaArray:
    radii, turns = width / 2 * np.sqrt(np.arange(count) / count), np.arange(count) * 2.399963
    return js.AntennaArray(np.c_[radii * np.cos(turns), radii * np.sin(turns)])


def line(count: int, method: str, mask: js.Mask | None = None, **given: Any) -> None:
    solved(js.linear_array(count), mask or pencil(count / 2, 90), method=method, **given)


def panel(side: int, mask: Callable[[float], js.Mask] = pencil, **given: Any) -> None:
    solved(js.rectangular_array(side), mask(side / 2), **given)


def patterns(count: int, side: int) -> None:
    """The largest panel for so many listed patterns."""
    aims = np.c_[np.linspace(0.01, 0.3, count - 1), np.zeros(count - 1)]
    panel(side, scan=js.Scan(aims, between=False))


def trials() -> None:
    design = js.verify(js.rectangular_array(16), np.ones(256), pencil(8, level_db=-12))
    design.tolerance(amplitude_db=0.5, phase_deg=3, trials=100_000)


def codebook(count: int, beams: int) -> None:
    aims = np.linspace(60, 120, beams)
    mask = pencil(count / 2, 90, -12)
    js.codebook(js.linear_array(count), mask, at=aims, method="taylor").save("out")


def flips() -> None:
    beam = js.Beam((60, 120), ripple_db=0.5)
    roots = js.linear.orchard(48, beam, sidelobe_db=-25, displaced=20)
    roots.best_flips(), roots.all_weights()


def written(name: str, header: str, rows: Iterable[str]) -> str:
    with Path(name).open("w") as file:
        file.write(header + "\n")
        file.writelines(rows)
    return name


def positions() -> None:
    rows = (f"{x / 2},{y / 2},0\n" for x, y in product(range(500), repeat=2))
    array = f'[array]\nkind = "file"\npath = "{written("xyz.csv", "x,y,z", rows)}"'
    js.load_spec(written("spec.toml", array, ["[[mask.beam]]\nat = [0, 0]\n"]))


def pattern_table() -> None:
    angles = product(np.linspace(0, 180, 1414).round(5), (np.arange(2828) * 360 / 2828).round(5))
    rows = (f"{t},{p},{1 + t / 180:.6f},0.5,0.25,{t / 360:.6f}\n" for t, p in angles)
    header = "theta,phi,re_etheta,im_etheta,re_ephi,im_ephi"
    js.read_patterns(js.linear_array(2), written("pattern.csv", header, rows))


def far_field() -> None:
    """Of 510 MB."""
    rows = ["1.000000e+00 0.000000e+00 1.000000e-01 0.000000e+00\n"] * (2261 * 4521)
    js.read_patterns(js.linear_array(2), written("far.ffd", "0 180 2261\n0 360 4521", rows))


def touchstone() -> None:
    """Of 125 MB."""
    matrix = "\n".join(" ".join(["0.001000 0.001000"] * 4) for _ in range(64 * 16)) + "\n"
    rows = (f"{1 + k / 1000} {matrix}" for k in range(1770))
    js.read_touchstone(written("ports.s64p", "# GHz S RI R 50", rows), 2e9)


def states() -> None:
    each = product(range(4096), range(256))
    rows = (f"{n},{k},{-0.001 * k:.3f},{k * 360 / 256:.3f}\n" for n, k in each)
    table = written("states.csv", "element,phase_code,gain_db,phase_deg", rows)
    panel(64, calibration=js.read_calibration(states=table, count=4096))


def outline() -> None:
    """Of 62 MB."""
    turns = np.linspace(0, 2 * np.pi, 1_500_000)
    ring = np.c_[10 * np.cos(turns), 10 * np.sin(turns)][np.r_[: len(turns) - 1, 0]]
    text = f'{{"type": "Polygon", "coordinates": [{ring.tolist()}]}}'
    corners = js.footprint(written("outline.geojson", text, []), 0)
    solved(js.rectangular_array(32), js.Mask(js.Beam(polygon=corners, ripple_db=2)))


JOBS: dict[str, Callable[[], object]] = {
    "lattice": partial(panel, 500, flat_top),
    "hexagon": lambda: solved(js.hexagonal_array(288), pencil(330)),
    "scattered": lambda: solved(scattered(20_000, 68), pencil(68)),
    "conformal": lambda: solved(
        js.cylinder_array((200, 100), radius=16, element=js.Cardioid()),
        pencil(32, (90, 0), over="sphere"),
    ),
    "cut": lambda: solved(js.linear_array(40_000), pencil(20_000, 90)),
    "disc": lambda: solved(js.rectangular_array(500, spacing=1.04), pencil(520)),
    "sphere": lambda: solved(js.rectangular_array(170), pencil(85, (0, 0), over="sphere")),
    "64 patterns": partial(patterns, 64, 71),
    "2 patterns": partial(patterns, 2, 500),
    "band and cone": partial(panel, 200, band=[0.95, 1.05], scan=js.Scan(cone=45)),
    "jumps": lambda: solved(
        js.linear_array(64),
        pencil(32, 90),
        excitation=js.Excitation(time_delay=True, delay_step=0.5),
        band=[0.95, 1.05],
        scan=[60, 120],
    ),
    "wide band": lambda: solved(js.linear_array(32), js.Mask(js.Beam(at=90)), band=[1, 100]),
    "16 bits": partial(panel, 64, excitation=js.Excitation(phase_bits=16, attenuator_step_db=0.01)),
    "slotted cylinder": lambda: solved(
        js.arc_array(8, radius=200, step=0.15, element=js.Slot()), pencil(4, 0, over="phi")
    ),
    "slotted sphere": lambda: solved(
        js.sphere_array(1, radius=200, element=js.Slot()), pencil(2, 0, over="theta")
    ),
    "slotted ellipse": lambda: solved(
        js.elliptic_array(64, semi_axes=(5, 40), pitch=0.5, element=js.Slot()),
        pencil(30, 0, over="phi"),
    ),
    "positions": lambda: solved(
        scattered(5000, 80), pencil(80), method="positions", options={"aperture": 80}
    ),
    "shaped positions": partial(panel, 20, flat_top, method="positions", options={"aperture": 12}),
    "tiling": partial(panel, 100, method="tiling", options={"tiles": "domino"}),
    "transmit": partial(panel, 64, transmit=js.Transmit()),
    "orchard": partial(line, 1024, "orchard", sector(1024)),
    "zolotarev": lambda: js.tapers.zolotarev(1024, -30),
    "topography": partial(line, 2000, "topography"),
    "max_directivity": partial(line, 3000, "max_directivity"),
    "eigenfilter": partial(line, 4096, "eigenfilter"),
    "villeneuve": partial(line, 5000, "villeneuve", options={"nbar": 200}),
    "woodward_lawson": partial(line, 5000, "woodward_lawson", sector(5000)),
    "starts": partial(line, 64, "auto", sector(64), options={"starts": 78_000}),
    "starts on a panel": partial(panel, 32, flat_top, options={"starts": 3100}),
    "per_lobe": partial(panel, 32, flat_top, method="projections", options={"per_lobe": 64}),
    "genetic": partial(panel, 200, flat_top, start="genetic", options={"knots": 20}),
    "flips": flips,
    "transformation": lambda: js.planar.transform(np.ones(5475), js.planar.preset("baklanov")),
    "codebook beams": partial(codebook, 8, 65_536),
    "codebook weights": partial(codebook, 5000, 4000),
    "trials": trials,
    "positions file": positions,
    "pattern table": pattern_table,
    "far-field file": far_field,
    "Touchstone file": touchstone,
    "states file": states,
    "outline file": outline,
}


def measure(name: str) -> None:
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        run = subprocess.Popen(
            [sys.executable, Path(__file__).resolve(), "--one", name], cwd=folder
        )
        _, status, usage = os.wait4(run.pid, 0)
    ending = "" if status == 0 else f", FAILED with {os.waitstatus_to_exitcode(status)}"
    seconds = time.perf_counter() - began
    print(f"{name}: {usage.ru_maxrss / 1e6:.1f} GB, {seconds:.0f} s{ending}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        resource.setrlimit(resource.RLIMIT_DATA, (int(MOST_GB * 1.1e9),) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE,) * 2)
        warnings.simplefilter("ignore")
        JOBS[sys.argv[2]]()
    else:
        for job in sys.argv[1:] or JOBS:
            measure(job)
