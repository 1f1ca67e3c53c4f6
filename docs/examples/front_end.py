"""Stands in for a field solver and a network analyser: writes what front.toml reads."""

import re
import subprocess
from pathlib import Path

import numpy as np

# Twelve dipoles side by side over ground, on generators of 75 ohms. A metre is a wavelength.
OHMS, TAGS = 75, range(1, 13)
WIRES = [f"GW {n} 11 {n / 2 - 3.25} -0.23 0.25 {n / 2 - 3.25} 0.23 0.25 0.001" for n in TAGS]
LOADS = [f"LD 4 {n} 6 6 {OHMS} 0" for n in TAGS]
MODEL = ["CE", *WIRES, "GE 1", "GN 1", *LOADS, "FR 0 1 0 0 299.792458 0"]


def nec(name: str, *cards: str) -> str:
    Path(f"{name}.nec").write_text("\n".join([*MODEL, *cards, "EN", ""]))
    subprocess.run(["nec2c", "-i", f"{name}.nec", "-o", f"{name}.out"], check=True)
    return Path(f"{name}.out").read_text()


def port_currents(output: str) -> np.ndarray:
    """A row for each run, of the current in each wire's middle segment."""
    runs = []
    for part in output.split("CURRENTS AND LOCATION")[1:]:
        rows = [line.split() for line in part.splitlines() if re.match(r"\s+\d+\s+\d+\s", line)]
        runs.append(
            [complex(float(row[6]), float(row[7])) for row in rows[5 : 11 * len(TAGS) : 11]]
        )
    return np.array(runs)


# 1. Each port in turn gives its embedded pattern, and a column of S = 1 - 2 R I / V.
output = nec("ports", *(f"EX 0 {n} 6 0 1 0\nRP 0 46 2 1000 0 0 2 180" for n in TAGS))
s = np.eye(len(TAGS)) - 2 * OHMS * port_currents(output).T
numbers = "\n".join(f"{value.real:.7f} {value.imag:.7f}" for value in s.ravel())
Path("ports.s12p").write_text(f"# MHz S RI R {OHMS}\n299.792458 {numbers}\n")

# 2. Each channel's phase shifter, with errors of 0.5 dB and 5 degrees in every state.
rng = np.random.default_rng(0)
rows = [
    f"{channel},{code},{rng.normal(0, 0.5):.2f},{code * 360 / 64 + rng.normal(0, 5):.1f}"
    for channel in range(len(TAGS))
    for code in range(64)
]
Path("states.csv").write_text("\n".join(["element,phase_code,gain_db,phase_deg", *rows, ""]))
