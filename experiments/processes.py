"""Time and peak memory of `jaxsynth run` as whole processes, with a cold and a warm cache.

python experiments/processes.py [--against COMMIT] [--against-python PYTHON] [--repeats N] [SPEC]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
CASES = (
    *("cosecant-16", "sector-20", "arc-25-nulls", "arc-25-asymmetric"),
    *("hexagon-127-fan", "square-256-pencil", "square-1024-phase-only", "africa-6293"),
    "sphere-91-slots",
)


def cold_and_warm(source: Path, spec: Path, python: str) -> tuple[float, float, float]:
    """The seconds of two runs of the package in `source`, and the first one's gigabytes."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [python, "-m", "jaxsynth", "run", str(spec), "--out", f"{scratch}/out"]
        variables = os.environ | {"JAXSYNTH_CACHE": f"{scratch}/cache", "XDG_CACHE_HOME": scratch}
        seconds, peaks = [], []
        for _ in range(2):
            began = time.perf_counter()
            child = subprocess.Popen(command, cwd=source, env=variables, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            seconds.append(time.perf_counter() - began)
            peaks.append(usage.ru_maxrss)
            if code := os.waitstatus_to_exitcode(status):
                raise SystemExit(f"{spec.stem} ended with status {code} in {source}.")
    return *seconds, peaks[0] / (1e9 if sys.platform == "darwin" else 1e6)


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", type=Path)
    parser.add_argument("--against", metavar="COMMIT", help="also divide by that commit's times")
    parser.add_argument("--against-python", metavar="PYTHON", help="or by that environment's")
    parser.add_argument("--repeats", type=int, default=1, help="give the medians of so many")
    given = parser.parse_args()
    columns = ["Spec", "Cold (s)", "Warm (s)", "Peak (GB)"]
    with tempfile.TemporaryDirectory() as other:
        sides = [(ROOT, sys.executable)]
        if given.against:
            unpack(given.against, Path(other))
            sides.append((Path(other), sys.executable))
        if given.against_python:
            sides.append((ROOT, given.against_python))
        for name in filter(None, [given.against, given.against_python and "that Python"]):
            columns += [f"Cold / {name}", f"Warm / {name}"]
        # No side's cold run should include making Python's bytecode.
        for source, python in sides:
            subprocess.run([python, "-m", "compileall", "-q", source / "jaxsynth"], check=True)
        print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
        for spec in given.specs or [ROOT / "configs" / f"{case}.toml" for case in CASES]:
            # The sides take turns, so that a slow spell of the machine falls on both.
            runs = [
                [cold_and_warm(source, spec.resolve(), python) for source, python in sides]
                for _ in range(given.repeats)
            ]
            (cold, warm, memory), *others = np.median(runs, axis=0)
            cells = [f"`{spec.stem}`", f"{cold:.1f}", f"{warm:.1f}", f"{memory:.2f}"]
            for its_cold, its_warm, _ in others:
                cells += [f"{cold / its_cold:.2f}", f"{warm / its_warm:.2f}"]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
