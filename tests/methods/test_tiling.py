"""Tilings, against all that there are."""

from itertools import combinations
from random import Random

import numpy as np
import pytest
from scipy.optimize import linprog

import jaxsynth as js
from jaxsynth._methods.tiling.layout import Layout
from jaxsynth._methods.tiling.method import TilingOptions, _tiler


def least_sidelobes(beam, lobes, sides=(1, -1)):
    """Of real weights, by a linear program in which a circle is a polygon of these sides."""
    rows = np.concatenate([(side * lobes).real for side in sides])
    found = linprog(
        np.eye(len(beam) + 1)[-1],
        np.c_[rows, -np.ones(len(rows))],
        np.zeros(len(rows)),
        [[*beam, 0]],
        [1],
        bounds=(None, None),
    )
    return 20 * np.log10(found.fun), found.x[:-1]


def best_of(every, rows):
    """A coarse program bounds each partition from below, and a fine one settles those in reach."""
    groups = [np.eye(max(labels) + 1)[labels] for labels in every]
    fine, best = np.exp(2j * np.pi * np.arange(48) / 48), np.inf
    bounds = [least_sidelobes(own.sum(0), rows[::3] @ own, fine[::6])[0] for own in groups]
    for k in np.argsort(bounds):
        if bounds[k] > best:
            return best
        best = min(best, least_sidelobes(groups[k].sum(0), rows @ groups[k], fine)[0])


def dominoes(labels, width):
    if min(labels) >= 0:
        yield labels
        return
    first = labels.index(-1)
    for mate in [first + 1] * ((first + 1) % width > 0) + [first + width]:
        if mate < len(labels) and labels[mate] < 0:
            own = [max(labels) + 1 if k in (first, mate) else x for k, x in enumerate(labels)]
            yield from dominoes(own, width)


@pytest.mark.slow
def test_four_clusters_on_a_line_are_the_best_there_are():
    sines = np.linspace(np.sin(np.radians(8)), 1, 300)
    rows = np.exp(1j * np.pi * np.outer(sines, np.arange(20) - 9.5))
    every = [
        np.searchsorted(cuts, np.arange(20), "right") for cuts in combinations(range(1, 20), 3)
    ]
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=8, level_db=-5))
    design = js.synthesize(
        js.linear_array(20), mask, method="tiling", options={"clusters": 4}, minimize="sidelobes"
    )
    assert design.met and sorted(np.diff(design.subarrays)) == [0] * 16 + [1] * 3
    assert design.report.figures["sidelobe_db"] < best_of(every, rows) + 0.05


@pytest.mark.slow
def test_dominoes_on_a_small_panel_are_the_best_there_are(cli, tmp_path):
    panel, turn = js.rectangular_array((4, 6)), np.linspace(0, np.pi, 45)
    points = np.concatenate(
        [r * np.c_[np.cos(turn), np.sin(turn)] for r in np.linspace(0.55, 1, 9)]
    )
    every = list(dominoes([-1] * 24, 4))
    (tmp_path / "panel.toml").write_text(
        'array = {kind = "rectangular", count = [4, 6]}\n'
        "mask = {beam = [{at = [0, 0]}], sidelobes = [{guard = 0.55, level_db = -5}]}\n"
        'solve = {method = "tiling", minimize = "sidelobes", tiling = {tiles = "domino"}}'
    )
    assert len(every) == 281 and cli("run", "panel.toml")[0] == 0
    result = js.load_result("out")
    best = best_of(every, np.exp(2j * np.pi * points @ panel.positions[:, :2].T))
    assert result.report["figures"]["sidelobe_db"] < best + 0.05
    assert js.verify(result.spec(), result.weights).subarrays.tolist() in every
    status, printed = cli("check", "panel.toml", "out/excitations.csv")
    assert status == 2 and "excitation.subarrays" in printed
    given = "--set", "excitation.subarrays=out/subarrays.csv"
    assert cli("check", "panel.toml", "out/excitations.csv", *given)[0] == 0


@pytest.mark.parametrize(
    ("array", "keys", "size", "spread"),
    [
        (js.rectangular_array(24, radius=6), {"tiles": "domino"}, 2, {0.125}),
        (js.rectangular_array((21, 20)), {"tiles": "l-tromino"}, 3, {0.333}),
        (js.rectangular_array((6, 8)), {"tiles": "tetromino"}, 4, {0.5, 0.688, 0.75, 0.875, 1.25}),
        (js.triangular_array((6, 4), spacing=0.5), {"tiles": "domino"}, 2, {0.125}),
        (
            js.rectangular_array(6, spacing=(0.7, 0.5)),
            {"tiles": [[[0, 0], [1, 0]]], "turn": False},
            2,
            {0.245},
        ),
    ],
)
def test_every_move_leaves_whole_tiles_of_the_shape(array, keys, size, spread):
    """A shape is known by the sum of its elements' squared distances from its centre."""
    tiler, rng = _tiler(array.positions, TilingOptions(**keys)), Random(1)
    layout = Layout(tiler, tiler.kind.first(rng), rng)
    layout.shuffle(3000)
    tiles = [array.positions[layout.leaders == k] for k in np.unique(layout.leaders)]
    assert {len(tile) for tile in tiles} == {size}
    assert {round(size * tile.var(axis=0).sum(), 3) for tile in tiles} <= spread


@pytest.mark.parametrize(
    ("array", "reason"),
    [(js.rectangular_array(5), "make up 25"), (js.rectangular_array(8).without([0, 63]), "cover")],
)
def test_an_outline_that_cannot_be_tiled_is_refused(array, reason):
    with pytest.raises(js.InputError, match=f"cannot {reason}"):
        js.synthesize(
            array, js.Mask(js.Beam(at=(0, 0))), method="tiling", options={"tiles": "domino"}
        )
