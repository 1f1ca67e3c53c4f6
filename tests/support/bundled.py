"""Solving a bundled spec, and a plain measure of its sidelobes."""

import numpy as np
from reference import CONFIGS, db, field, unit

import jaxsynth as js

THETA = np.linspace(0, 180, 18001)


def solve(name, **changes):
    return js.synthesize(js.load_spec(CONFIGS / f"{name}.toml", set=changes))


def sidelobe_db(positions, weights, guard, at=90):
    levels = db(field(positions, weights, unit(THETA)))
    return levels[abs(THETA - at) >= guard].max() - levels.max()
