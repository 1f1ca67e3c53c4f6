"""Write the pages and pictures that come from the code: python docs/generate.py"""

import inspect
import json
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args

import numpy as np
from matplotlib.figure import Figure

import jaxsynth as js
from jaxsynth._elements.element import ElementKeys
from jaxsynth._io import schema, schema_mask
from jaxsynth._methods.table import METHODS

DOCS = Path(__file__).parent
PICTURED = (
    "cosecant-16",
    "africa-6293",
    "arc-45-slots",
    "cosecant-band",
    "terminal-scan",
    "country-eirp",
    "base-station",
    "radar-face",
    "dominoes-144",
)
TABLES = {
    "[mask]": schema_mask.MaskTable,
    "[[mask.beam]]": schema_mask.BeamTable,
    "[[mask.sidelobes]]": schema_mask.SidelobeTable,
    "[[mask.nulls]]": schema_mask.NullTable,
    "[[mask.fill]]": schema_mask.FillTable,
    "[excitation]": schema.ExcitationTable,
    "[band]": schema.BandTable,
    "[scan]": schema.ScanTable,
    "[transmit]": schema.TransmitTable,
    "[illumination]": schema.IlluminationTable,
    "[errors]": schema.ErrorsTable,
    "[errors.subarray]": schema.SharedErrorsTable,
    "[coupling]": schema.CouplingTable,
    "[calibration]": schema.CalibrationTable,
    "[codebook]": schema.CodebookTable,
    "[solve]": schema.spec_file().model_fields["solve"].annotation,
}
GROUPS = {
    "Solving": "synthesize verify Solver Solution Design Report Margin Errors Tolerance InputError",
    "Files": "load_spec Spec load_result Result read_patterns footprint",
    "Arrays": "AntennaArray linear_array rectangular_array triangular_array hexagonal_array "
    "arc_array cylinder_array elliptic_array cone_array sphere_array",
    "Elements": "Element Polarized Isotropic Cosine Cardioid Dipole Patch CosQ Slot Sector",
    "Masks and limits": "Mask Beam Sidelobes Nulls Fill Excitation Band Scan Transmit",
    "Front ends": "codebook Codebook Coupling read_touchstone "
    "ActiveMatch Calibration read_calibration Illumination",
    "Patterns": "pattern pattern_adjoint steering directions uv_directions topography",
}
MODULES = ("linear", "planar", "tapers", "smooth")
# The public members of each class.
MEMBERS = {
    "Solver": "__call__",
    "Solution": "weights objective_db converged",
    "Design": "met weights report array mask method notes details codes settings subarrays "
    "channels transmit_weights active_match pattern plot plot_pattern plot_weights plot_monopulse "
    "plot_convergence save export tolerance",
    "Report": "met figures margins violations limiting stop readings listed_only simultaneous "
    "errors",
    "Margin": "met region margin_db value_db at where",
    "Tolerance": "yield_fraction yield_interval limits figures excess_db points percentiles_db "
    "mean_db plot",
    "Codebook": "met at weights codes settings figures violations coverage design plot save",
    "ActiveMatch": "patterns reflection vswr impedance total_reflection mismatch_loss_db",
    "Spec": "array mask excitation method seed wavelength names read_weights",
    "Result": "positions weights report folder spec",
    "AntennaArray": "positions frames element without moved tilted with_ports polarized "
    "sequentially_rotated",
    "Mask": "beams sidelobes nulls fills",
    "Beam": "span at polygon ripple_db level_db",
    "Sidelobes": "span guard level_db",
    "Nulls": "at level_db",
    "linear.Roots": "values converged iterations displaced weights all_weights best_flips plot",
    "planar.Transformation": "coefficients extremes scaled size",
    "smooth.MaskGrid": "directions level_db shares beam is_sidelobe is_null ripple_db",
}
# Users get these from functions, and never build them.
RETURNED = (
    "Design Report Margin Tolerance Spec Result linear.Roots smooth.MaskGrid InputError "
    "Codebook ActiveMatch Solution"
)
INTRODUCTION = """\
<!-- Written by docs/generate.py from the spec's schema. -->
# Spec reference

A spec is a TOML file, and an unknown key in it is an error. Paths start at the spec's folder.
For completion in an editor, save the output of `jaxsynth schema`, which is also
[spec.schema.json](spec.schema.json), and begin the spec with `#:schema ./spec.schema.json`.
"""


def _section(heading: str, table: Any, without: Any = ()) -> list[str]:
    rows = []
    for name, field in table.model_fields.items():
        if name != "kind" and name not in without and field.description:
            plain = isinstance(field.default, bool | int | float | str | tuple)
            default = (
                "required"
                if field.is_required()
                else f"`{json.dumps(field.default)}`"
                if plain
                else ""
            )
            rows.append(f"| `{name}` | {default} | {field.description} |")
    head = ["| Key | Default | Meaning |", "|---|---|---|"] if rows else []
    about = inspect.cleandoc(table.__doc__ or "")
    return [part for part in (heading, about, "\n".join(head + rows)) if part]


def spec_page() -> str:
    parts = [INTRODUCTION.strip(), *_section("## Top level", schema.spec_file())]
    for name, kinds, shared in (
        ("array", schema.ArrayTable, schema._Array),
        ("element", schema.ElementTable, ElementKeys),
    ):
        parts += _section(f"## `[{name}]`", shared)
        for table in get_args(kinds):
            names = " or ".join(
                f'`"{kind}"`' for kind in get_args(table.model_fields["kind"].annotation)
            )
            parts += _section(f"### `kind` = {names}", table, shared.model_fields)
    for name, table in TABLES.items():
        parts += _section(f"## `{name}`", table)
    for method, own in METHODS.items():
        if own.options.model_fields:
            parts += _section(f"### `[solve.{method}]`", own.options)
    return "\n\n".join(parts) + "\n"


def public_names() -> dict[str, list[str]]:
    groups = {title: names.split() for title, names in GROUPS.items()}
    return groups | {f"`{m}`": [f"{m}.{name}" for name in getattr(js, m).__all__] for m in MODULES}


def api_page() -> str:
    parts = [
        "<!-- Written by docs/generate.py. -->\n# API reference",
        "What this page lists is public, and the rest is private.",
    ]
    for title, names in public_names().items():
        parts.append(f"## {title}")
        for name in names:
            thing = attrgetter(name)(js)
            options = {
                "heading": f"jaxsynth.{name}",
                "toc_label": name,
                "members": MEMBERS.get(name, "").split(),
                "merge_init_into_class": name not in RETURNED.split(),
            }
            parts.append(
                f"::: {thing.__module__}.{thing.__name__}\n    options: {json.dumps(options)}"
            )
    return "\n\n".join(parts) + "\n"


def texts() -> dict[str, str]:
    return {
        "api.md": api_page(),
        "spec.md": spec_page(),
        "spec.schema.json": schema.json_schema() + "\n",
    }


def draw_conventions(figure: Figure) -> None:
    ax, theta, phi = figure.add_subplot(1, 2, 1, projection="3d"), 50, 55
    tip, along = js.directions(theta, phi), np.linspace(0, 1, 30)
    for label, end in {"x": np.eye(3)[0], "y": np.eye(3)[1], "z": np.eye(3)[2], "r": tip}.items():
        ax.quiver(
            0, 0, 0, *end, color="tab:blue" if label == "r" else "black", arrow_length_ratio=0.07
        )
        ax.text(*end * 1.08, label)
    ax.plot(*np.array([tip, tip * [1, 1, 0], [0, 0, 0]]).T, "--", color="grey")
    ax.text(*tip * [1.1, 1.05, 0], "(u, v)")
    for label, arc in {
        "θ": js.directions(theta * along, phi),
        "φ": js.directions(90, phi * along),
    }.items():
        ax.plot(*0.35 * arc.T, color="tab:red")
        ax.text(*0.47 * arc[15], label, color="tab:red")
    ax.set(xlim=(0, 1), ylim=(0, 1), zlim=(0, 1))
    ax.view_init(22, 15)
    ax.set_axis_off()
    mask = js.Mask(
        js.Beam((70, 105), ripple_db=2), js.Sidelobes(guard=10, level_db=-20), js.Nulls(140, -45)
    )
    js.synthesize(js.linear_array(14), mask).plot_pattern(ax=figure.add_subplot(1, 2, 2))


def main() -> None:
    for name, text in texts().items():
        (DOCS / name).write_text(text, encoding="utf-8")
    (DOCS / "images").mkdir(exist_ok=True)
    draw_conventions(figure := Figure((10, 4), layout="constrained"))
    figure.savefig(DOCS / "images" / "conventions.png", dpi=90)
    for name in PICTURED:
        design = js.synthesize(js.load_spec(DOCS.parent / "configs" / f"{name}.toml"))
        design.plot(figure=Figure()).savefig(DOCS / "images" / f"{name}.png", dpi=80)
    book = js.codebook(js.load_spec(DOCS.parent / "configs" / "codebook-121.toml"))
    book.plot(ax=(figure := Figure((8, 6.5), layout="constrained")).add_subplot())
    figure.savefig(DOCS / "images" / "codebook-121.png", dpi=80)


if __name__ == "__main__":
    main()
