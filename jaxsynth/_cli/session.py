"""What the commands share: set-up, overrides, progress and the exit status."""

import logging
import os
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from jaxsynth._runtime.errors import InputError

NOT_MET = 3
_SECONDS_BETWEEN_LINES = 10


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself. Nothing at all is None."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip() or None


def assignments(option: str, pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or []:
        if "=" not in pair:
            raise InputError(f"{option} {pair} has no value. Write {option} key=value.")
    return dict(pair.split("=", 1) for pair in pairs or [])


def overrides(pairs: list[str] | None) -> dict[str, Any]:
    return {name: parse_value(text) for name, text in assignments("--set", pairs).items()}


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """On standard error: a bar if that is a terminal, and otherwise a line now and then."""
    if not sys.stderr.isatty():
        began = last = time.monotonic()

        def log(stage: str, fraction: float) -> None:
            nonlocal last
            if (now := time.monotonic()) - last > _SECONDS_BETWEEN_LINES:
                print(f"{now - began:.0f} s: {stage}", file=sys.stderr, flush=True)
                last = now

        yield log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Preparing", total=1)
        yield lambda stage, fraction: bar.update(
            task, description=stage, completed=min(fraction, 0.99)
        )


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from what is done.", file=sys.stderr)
        raise


def start_jax(device: str, distributed: bool = False) -> None:
    """Make `device` the default for all that the command does, and on the CPU start no other.

    JAX would start every GPU, and take most of its memory, at its first array.
    """
    import jax

    logging.getLogger("jax._src.xla_bridge").addFilter(_without_traceback)
    if device.lower().startswith("cpu"):
        jax.config.update("jax_platforms", "cpu")
    if distributed:
        _join_hosts()
    from jaxsynth._runtime.devices import devices_named, on_this_host

    named = devices_named(device)
    if device.lower() != "auto":
        jax.config.update("jax_default_device", on_this_host(named)[0])


def _without_traceback(record: logging.LogRecord) -> bool:
    """JAX only logs why a card's plugin cannot load, under a page of its own frames."""
    if record.exc_info:
        record.msg = f"warning: JAX cannot start a GPU: {record.exc_info[1]}"
        record.args, record.exc_info = (), None
    return True


def _join_hosts() -> None:
    """Join the other processes of a Slurm or MPI job, or those that the environment names."""
    import jax

    given: dict[str, Any] = {
        name: int(os.environ[key])
        for name in ("num_processes", "process_id")
        if (key := f"JAX_{name.upper()}") in os.environ
    }
    try:
        jax.distributed.initialize(**given)
    except ValueError as error:
        raise InputError(
            f"--distributed found no job ({error}). Launch with srun or mpirun, or set "
            "JAX_COORDINATOR_ADDRESS, JAX_NUM_PROCESSES and JAX_PROCESS_ID."
        ) from None


def is_first_host() -> bool:
    import jax

    return jax.process_index() == 0


def finish(design: Any, out: Path | None) -> None:
    if not is_first_host():
        return
    if out is not None:
        design.save(out)
    say(repr(design))
    if out is not None:
        say(f"Wrote {out}")
    if not (design.met if isinstance(design.met, bool) else design.met.all()):
        raise typer.Exit(NOT_MET)


def say(text: str) -> None:
    """Print, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, errors="replace").decode(encoding), flush=True)
