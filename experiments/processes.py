"""Time and peak memory of `jaxsynth run` as whole processes, with a cold and a warm cache.

python experiments/processes.py [SPEC ...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIGS = Path(__file__).parents[1] / "configs"
CASES = (
    *("cosecant-16", "sector-20", "arc-25-nulls", "arc-25-asymmetric"),
    *("hexagon-127-fan", "square-256-pencil", "square-1024-phase-only", "africa-6293"),
    "sphere-91-slots",
)


def measured(command: list[str], cache: Path) -> tuple[float, float]:
    """Seconds and gigabytes of one child process."""
    began = time.perf_counter()
    environment = os.environ | {"JAXSYNTH_CACHE": str(cache)}
    child = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    usage = os.wait4(child.pid, 0)[2]
    return time.perf_counter() - began, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> None:
    print(
        "| Spec | Met | Cold (s) | Warm (s) | Cold / warm | Peak (GB) |\n|---|---|---|---|---|---|"
    )
    for spec in [Path(name) for name in sys.argv[1:]] or [CONFIGS / f"{c}.toml" for c in CASES]:
        with tempfile.TemporaryDirectory() as scratch:
            command = [
                sys.executable,
                "-m",
                "jaxsynth",
                "run",
                str(spec),
                "--out",
                f"{scratch}/out",
            ]
            (cold, memory), (warm, _) = (
                measured(command, Path(scratch, "cache")) for _ in range(2)
            )
            met = "yes" if json.loads(Path(scratch, "out/report.json").read_text())["met"] else "no"
        print(
            f"| `{spec.stem}` | {met} | {cold:.1f} | {warm:.1f} | {cold / warm:.1f} | "
            f"{memory:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
