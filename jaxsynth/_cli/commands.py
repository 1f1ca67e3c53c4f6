"""The commands."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from jaxsynth._cli.session import (
    NOT_MET,
    assignments,
    finish,
    is_first_host,
    overrides,
    progress_bar,
    resumable,
    say,
    start_jax,
)
from jaxsynth._io.files import check_writable
from jaxsynth._io.folders import ALWAYS_WRITTEN, check_room
from jaxsynth._io.ledger import REPORT
from jaxsynth._runtime.errors import InputError, located, suggestion
from jaxsynth._runtime.readings import reading_log

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="The TOML spec.")]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key of the spec. No value removes it."
    ),
]
Device = Annotated[str, typer.Option(help="auto, cpu, gpu, or one such as gpu:1.")]
Precision = Annotated[str, typer.Option(help="Of the search: single or double.")]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Share the work among the hosts of a job.")
]


def _version(asked: bool) -> None:
    if asked:
        import jaxsynth

        say(f"jaxsynth {jaxsynth.__version__}")
        raise typer.Exit


@app.callback()
def jaxsynth_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Antenna-array pattern synthesis: from a mask to verified excitations.

    Exit status: 0 the mask is met, 2 bad input, 3 the mask is not met.
    """


def bundled_specs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "_configs" if (package / "_configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


@app.command()
def example(name: Annotated[str | None, typer.Argument(help="The spec to print.")] = None) -> None:
    """List the bundled specs, or print one."""
    specs = bundled_specs()
    if name is None:
        for stem, path in specs.items():
            about = path.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
            say(f"{stem:<{max(map(len, specs))}}  {about}")
    elif (stem := name.removesuffix(".toml")) in specs:
        say(specs[stem].read_text(encoding="utf-8").rstrip("\n"))
    else:
        raise InputError(f"There is no example {name!r}. {suggestion(name, specs)}")


# Each kind of work: small, Newton steps, FFTs and a dense matrix, then large and batched ones.
_BENCH: tuple[tuple[str, dict[str, int]], ...] = (
    ("cosecant-16", {}),
    ("square-256-pencil", {}),
    ("africa-6293", {}),
    ("sphere-91-slots", {}),
    ("terminal-2304", {}),
    ("contour-100489", {}),
    ("hexagon-127-fan", {"solve.auto.starts": 2048}),
    ("codebook-121", {}),
)


@app.command()
def bench(
    specs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SPEC]...", help="Files, or examples' names. Eight by default."),
    ] = None,
    device: Annotated[
        str | None, typer.Option(help="cpu, gpu, or one such as gpu:1. By default, each kind.")
    ] = None,
    precision: Precision = "single",
) -> None:
    """Time whole solves on this machine's devices, and print the table."""
    start_jax(device or "auto")
    from jaxsynth._cli.bench import Job, table

    examples, jobs = bundled_specs(), []
    for name, changes in [(name, {}) for name in specs] if specs else _BENCH:
        if not Path(name).is_file() and name not in examples:
            raise InputError(f"There is no file or example {name!r}. {suggestion(name, examples)}")
        jobs.append(Job(Path(name) if Path(name).is_file() else examples[name], changes))
    for line in table(jobs, device, precision):
        say(line)


@app.command()
def schema() -> None:
    """Print the spec's JSON Schema, for editors."""
    from jaxsynth._io.schema import json_schema

    say(json_schema())


@app.command()
def run(
    spec: SpecPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "out"
    ),
    method: Annotated[str | None, typer.Option(help="Override the spec's method.")] = None,
    set_: Sets = None,
    device: Device = "auto",
    precision: Precision = "single",
    distributed: Distributed = False,
) -> None:
    """Solve a spec, verify the design and write it."""
    start_jax(device, distributed)
    from jaxsynth._io.spec import load_spec
    from jaxsynth._synthesis import synthesize

    # What the imports have made is no garbage, and searching it takes a quarter of a second.
    gc.freeze()
    check_writable(out)
    loaded = load_spec(spec, set=overrides(set_))
    check_room(out, ALWAYS_WRITTEN, [reading.path for reading in loaded._readings])
    with progress_bar() as progress, located(f"{spec}: "):
        design = synthesize(
            loaded, method=method, device=device, precision=precision, progress=progress
        )
    finish(design, out)


@app.command()
def codebook(
    spec: SpecPath,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder to fill, or to resume.")
    ] = Path("out"),
    method: Annotated[str | None, typer.Option(help="Override the spec's method.")] = None,
    set_: Sets = None,
    device: Device = "auto",
    precision: Precision = "single",
    distributed: Distributed = False,
) -> None:
    """Solve and verify a beam for each direction in [codebook], and write the table."""
    start_jax(device, distributed)
    import jaxsynth as js
    from jaxsynth._io.codebooks import FIGURES, PICTURE, WEIGHTS

    check_writable(out)
    loaded = js.load_spec(spec, set=overrides(set_))
    check_room(out, (WEIGHTS, FIGURES, PICTURE, REPORT), [own.path for own in loaded._readings])
    with resumable(), progress_bar() as progress, located(f"{spec}: "):
        book = js.codebook(
            loaded, method=method, device=device, precision=precision, progress=progress, resume=out
        )
    finish(book, out)


@app.command()
def sweep(
    spec: SpecPath,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder to fill, or to resume.")
    ] = Path("out"),
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="1,2,3 or START:STOP:COUNT, in place of [sweep]."),
    ] = None,
    figure: Annotated[
        str | None, typer.Option(help="The column to plot. By default the objective.")
    ] = None,
    set_: Sets = None,
    device: Device = "auto",
    precision: Precision = "single",
    distributed: Distributed = False,
) -> None:
    """Solve a spec over ranges of values, and write a table and a trade-off plot."""
    start_jax(device, distributed)
    from jaxsynth._cli.sweep import points_of, run_sweep

    check_writable(out)
    points = points_of(spec, assignments("--vary", vary))
    with resumable(), progress_bar() as progress:
        table = run_sweep(spec, points, overrides(set_), out, figure, device, precision, progress)
    if not is_first_host():
        return
    for point, row in zip(points, table, strict=True):
        values = ", ".join(f"{name} = {value}" for name, value in point.items())
        say(f"{values}: {row['status']}. {row.get('error', '')}".rstrip())
    say(f"Wrote sweep.csv and sweep.png in {out}")
    if any(row["status"] != "met" for row in table):
        raise typer.Exit(NOT_MET)


@app.command()
def check(
    spec: SpecPath,
    weights: Annotated[
        list[Path],
        typer.Argument(metavar="WEIGHTS.csv", help="Weights, settings or codes, for each mask."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the results here.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help='The table\'s columns, such as "re,im".')
    ] = None,
    set_: Sets = None,
    device: Device = "auto",
) -> None:
    """Verify weights, or settings or codes, that came from anywhere."""
    start_jax(device)
    from jaxsynth import load_spec, verify
    from jaxsynth._methods.table import METHODS

    if out is not None:
        check_writable(out)
    loaded = load_spec(spec, set=overrides(set_))
    if METHODS[loaded.method].moves_elements:
        from jaxsynth._io.tables.positions import read_positions

        loaded = loaded._moved_to(read_positions(weights[0], None, loaded.wavelength).positions)
    names = columns.split(",") if columns else None
    with reading_log() as log:
        rows = [loaded.read_weights(path, columns=names) for path in weights]
    loaded = loaded._having_read(log.values())
    rows = list(rows[0]) if len(rows) == 1 and rows[0].ndim == 2 else rows
    values = rows if isinstance(loaded.mask, tuple) or len(rows) > 1 else rows[0]
    with progress_bar(), located(f"{spec}: "):
        design = verify(loaded, values)
    finish(design, out)


OneBeam = Annotated[int | None, typer.Option(help="Which beam, of a codebook.")]
ResultPath = Annotated[
    Path, typer.Argument(metavar="DIR", help="The folder that `run`, `check` or `codebook` wrote.")
]


@app.command()
def export(
    result: ResultPath,
    format_: Annotated[
        str,
        typer.Option("--format", help="hfss, hfss-terminal, cst, nec, msi, mat, npz or pattern."),
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, in DIR.")] = None,
    frequency: Annotated[
        str | None, typer.Option(help='Such as "28 GHz", if the spec has none.')
    ] = None,
    segment: Annotated[
        int | None, typer.Option(help="For nec: the fed segment of wires tagged 1, 2, ...")
    ] = None,
    mask: Annotated[int, typer.Option(help="Whose weights, of several masks.")] = 0,
    beam: OneBeam = None,
) -> None:
    """Write a design's weights or pattern for another tool."""
    start_jax("cpu")
    from jaxsynth._cli.exporting import export_result

    say(f"Wrote {export_result(result, format_, out, frequency, segment, mask, beam)}")


@app.command()
def tolerance(
    result: ResultPath,
    amplitude_db: Annotated[float, typer.Option(help="The standard deviation of each gain.")] = 0,
    phase_deg: Annotated[float, typer.Option(help="That of each phase.")] = 0,
    position: Annotated[float, typer.Option(help="That of each coordinate, in wavelengths.")] = 0,
    failure_rate: Annotated[float, typer.Option(help="The chance that an element is dead.")] = 0,
    trials: int = 1000,
    seed: int = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, beside the design.")
    ] = None,
    device: Device = "auto",
    distributed: Distributed = False,
    beam: OneBeam = None,
) -> None:
    """Find a design's yield under random errors, by default its spec's, and plot its envelopes."""
    start_jax(device, distributed)
    from jaxsynth._cli.exporting import with_errors, write_tolerance
    from jaxsynth._saving import inputs_of

    check_writable(out or result)
    errors = {
        "amplitude_db": amplitude_db,
        "phase_deg": phase_deg,
        "position": position,
        "failure_rate": failure_rate,
    }
    with progress_bar() as progress:
        design, own = with_errors(result, beam)
        own = None if any(errors.values()) else own
        found = design.tolerance(
            **errors, errors=own, trials=trials, seed=seed, device=device, progress=progress
        )
    if not is_first_host():
        return
    asked: dict[str, object] = {**({"stated": str(own)} if own else errors), "seed": seed}
    write_tolerance(out or result, found, asked, inputs_of(design._spec))
    say(f"{found!r}\nWrote tolerance.json and tolerance.png in {out or result}")
