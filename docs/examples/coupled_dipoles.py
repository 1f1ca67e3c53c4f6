import subprocess
from pathlib import Path

import numpy as np

import jaxsynth as js

# Sixteen upright dipoles on a ring, 0.39 wavelengths apart. One metre is one wavelength.
ideal = js.arc_array(16, radius=1.0)
tags = range(1, 17)
wires = [f"{x:.6f} {y:.6f} -0.235 {x:.6f} {y:.6f} 0.235 0.001" for x, y, _ in ideal.positions]
model = ["CE", *(f"GW {n} 11 {wire}" for n, wire in zip(tags, wires, strict=True)), "GE 0"]
model += [*(f"LD 4 {n} 6 6 50 0" for n in tags), "FR 0 1 0 0 299.792458 0"]


def nec(name: str, *cards: str) -> None:
    Path(f"{name}.nec").write_text("\n".join([*model, *cards, "EN", ""]))
    subprocess.run(["nec2c", "-i", f"{name}.nec", "-o", f"{name}.out"], check=True)


# 1. One embedded pattern for each port, every two degrees round the horizon.
nec("ports", *(f"EX 0 {n} 6 0 1 0\nRP 0 1 180 1000 90 0 0 2" for n in tags))
coupled = js.read_patterns(ideal, "ports.out", frequency=299.792458e6)

# 2. The same mask for the coupled array and for ideal elements.
mask = js.Mask(js.Beam(at=0), js.Sidelobes(guard=45, level_db=-35), over="phi")
sidelobe_db = {}
for name, array in (("coupled", coupled), ("ideal", ideal)):
    design = js.synthesize(array, mask, method="topography")

    # 3. Drive the model with the weights, and read its sidelobes.
    design.export("sources.nec", "nec", names=[f"{n}:6" for n in tags])
    nec(name, Path("sources.nec").read_text().strip(), "RP 0 1 720 1000 90 -180 0 0.5")
    table = Path(f"{name}.out").read_text().split("RADIATION PATTERNS")[1].splitlines()[5:725]
    phi, field = np.array([(row.split()[1], row.split()[-4]) for row in table], float).T
    sidelobe_db[name] = 20 * np.log10(field[abs(phi) >= 45].max() / field.max())
    print(f"{name}: {design.report.figures['sidelobe_db']:.2f} dB, NEC {sidelobe_db[name]:.2f} dB")
