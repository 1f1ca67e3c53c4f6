"""Whole solves, timed on the devices at hand."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._codebook import codebook
from jaxsynth._design import Design
from jaxsynth._io.spec import Spec, load_spec
from jaxsynth._runtime import checks
from jaxsynth._runtime.background import core_count
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.devices import devices_named, on_this_host, running_on
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.meter import metered
from jaxsynth._synthesis import synthesize

HEADING = (
    "| Spec | Device | Met | First (s) | Later (s) | CPU's time / this | In compiled code "
    "| Calls to verify |\n|---|---|---|---|---|---|---|---|"
)


class Job(NamedTuple):
    path: Path
    changes: Mapping[str, Any]
    """As `--set` gives them."""

    @property
    def name(self) -> str:
        changes = (f"{value} {key.rpartition('.')[2]}" for key, value in self.changes.items())
        return ", ".join([self.path.stem, *changes])


class Timing(NamedTuple):
    met: bool
    first: float
    """With tracing and compiling, or with loading what an earlier run has kept."""
    later: float
    compiled_share: float
    calls_to_verify: int | None
    """None for a codebook."""

    def row(self, name: str, device: jax.Device, on_cpu: "Timing | None") -> str:
        kind = device.device_kind
        cells = (
            name,
            f"cpu, {core_count()} cores" if kind == "cpu" else f"gpu:{device.id}, {kind}",
            "yes" if self.met else "no",
            f"{self.first:.2f}",
            f"{self.later:.2f}",
            "" if on_cpu is None else f"{on_cpu.later / self.later:.1f}",
            f"{self.compiled_share:.0%}",
            "" if self.calls_to_verify is None else str(self.calls_to_verify),
        )
        return f"| {' | '.join(cells)} |"


def timed(spec: Spec, device: jax.Device, precision: str = "single") -> Timing:
    job = codebook if spec._codebook else synthesize
    began = time.perf_counter()
    job(spec, device=device, precision=precision)
    between = time.perf_counter()
    with metered() as solve:
        found = job(spec, device=device, precision=precision)
    later, calls = time.perf_counter() - between, None
    if isinstance(found, Design):
        with host_numerics(), running_on(device), metered() as check:
            Verdict(found._verdict.problem, found._verdict.weights)
        calls = len(check.calls)
    return Timing(bool(np.all(found.met)), between - began, later, solve.seconds / later, calls)


def table(jobs: list[Job], device: str | None, precision: str) -> Iterator[str]:
    """Line by line, as they are measured. Bad input is refused before the first."""
    checks.one_of("precision", precision, ("single", "double"))
    devices, specs = _devices(device), [load_spec(job.path, set=job.changes) for job in jobs]
    yield HEADING
    for job, spec in zip(jobs, specs, strict=True):
        on_cpu = None
        for own in devices:
            with located(f"{job.path}: "):
                timing = timed(spec, own, precision)
            yield timing.row(job.name, own, on_cpu)
            on_cpu = timing if own.platform == "cpu" else on_cpu


def _devices(name: str | None) -> list[jax.Device]:
    """One of each kind. With no name, the CPU and then any GPU."""
    found = on_this_host(devices_named(name or "cpu"))
    if not name:
        with suppress(InputError):
            found += on_this_host(devices_named("gpu"))
    first_of_kind: dict[str, jax.Device] = {}
    for device in found:
        first_of_kind.setdefault(device.device_kind, device)
    return list(first_of_kind.values())
