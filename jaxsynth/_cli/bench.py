"""Whole solves, timed on the devices at hand."""

import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jax

from jaxsynth._analysis.verify import Verdict
from jaxsynth._io.spec import Spec, load_spec
from jaxsynth._runtime import checks
from jaxsynth._runtime.background import core_count
from jaxsynth._runtime.compiled import host_numerics
from jaxsynth._runtime.devices import devices_named, on_this_host, running_on
from jaxsynth._runtime.errors import InputError, located
from jaxsynth._runtime.meter import metered
from jaxsynth._synthesis import synthesize

HEADING = (
    "| Spec | Device | Met | First (s) | Later (s) | In compiled code | Calls to verify |\n"
    "|---|---|---|---|---|---|---|"
)


class Timing(NamedTuple):
    met: bool
    first: float
    """With tracing and compiling, or with loading what an earlier run has kept."""
    later: float
    compiled_share: float
    calls_to_verify: int

    def row(self, name: str, device: jax.Device) -> str:
        kind = device.device_kind
        kind = f"cpu, {core_count()} cores" if kind == "cpu" else f"gpu:{device.id}, {kind}"
        return (
            f"| {name} | {kind} | {'yes' if self.met else 'no'} | {self.first:.2f} | "
            f"{self.later:.2f} | {self.compiled_share:.0%} | {self.calls_to_verify} |"
        )


def timed(spec: Spec, device: jax.Device, precision: str = "single") -> Timing:
    began = time.perf_counter()
    synthesize(spec, device=device, precision=precision)
    between = time.perf_counter()
    with metered() as solve:
        design = synthesize(spec, device=device, precision=precision)
    later, verdict = time.perf_counter() - between, design._verdict
    with host_numerics(), running_on(device), metered() as check:
        Verdict(verdict.problem, verdict.weights)
    return Timing(design.met, between - began, later, solve.seconds / later, len(check.calls))


def table(paths: list[Path], device: str | None, precision: str) -> Iterator[str]:
    """Line by line, as they are measured. Bad input is refused before the first."""
    specs, devices = [load_spec(path) for path in paths], _devices(device)
    checks.one_of("precision", precision, ("single", "double"))
    for path, spec in zip(paths, specs, strict=True):
        if spec._codebook:
            raise InputError(f"{path} has a [codebook], and bench times single designs only.")
    yield HEADING
    for path, spec in zip(paths, specs, strict=True):
        for own in devices:
            with located(f"{path}: "):
                yield timed(spec, own, precision).row(path.stem, own)


def _devices(name: str | None) -> list[jax.Device]:
    """One of each kind. With no name, the CPU beside any GPU."""
    found = on_this_host(devices_named(name or "cpu"))
    if not name:
        with suppress(InputError):
            found += on_this_host(devices_named("gpu"))
    first_of_kind: dict[str, jax.Device] = {}
    for device in found:
        first_of_kind.setdefault(device.device_kind, device)
    return list(first_of_kind.values())
