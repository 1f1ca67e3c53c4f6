"""The commands."""

from pathlib import Path
from typing import Annotated

import typer

from jaxsynth._cli.session import finish, keep_compilations, overrides, progress_bar, say
from jaxsynth._errors import InputError, located, suggestion
from jaxsynth._io.files import check_writable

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
            say(f"{stem:<28}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
    elif (stem := name.removesuffix(".toml")) in specs:
        say(specs[stem].read_text(encoding="utf-8").rstrip("\n"))
    else:
        raise InputError(f"There is no example {name!r}. {suggestion(name, specs)}")


@app.command()
def run(
    spec: SpecPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "out"
    ),
    method: Annotated[str | None, typer.Option(help="Override the spec's method.")] = None,
    set_: Sets = None,
) -> None:
    """Solve a spec, verify the design and write it."""
    from jaxsynth import load_spec, synthesize

    check_writable(out)
    keep_compilations()
    loaded = load_spec(spec, set=overrides(set_))
    with progress_bar() as progress, located(f"{spec}: "):
        design = synthesize(loaded, method=method, progress=progress)
    finish(design, out)


@app.command()
def check(
    spec: SpecPath,
    weights: Annotated[
        list[Path], typer.Argument(metavar="WEIGHTS.csv", help="A table of weights for each mask.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write the results here.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help='The table\'s columns, such as "re,im".')
    ] = None,
    set_: Sets = None,
) -> None:
    """Verify weights that came from anywhere."""
    from jaxsynth import load_spec, verify

    if out is not None:
        check_writable(out)
    keep_compilations()
    loaded = load_spec(spec, set=overrides(set_))
    rows = [
        loaded.read_weights(path, columns=columns.split(",") if columns else None)
        for path in weights
    ]
    values = rows if isinstance(loaded.mask, tuple) or len(rows) > 1 else rows[0]
    with progress_bar(), located(f"{spec}: "):
        design = verify(loaded, values)
    finish(design, out)
