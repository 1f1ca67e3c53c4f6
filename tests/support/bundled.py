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


def disc_sidelobe_db(positions, weights, guard, at=(0, 0)):
    u, v = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 301)] * 2), (2, -1))
    outside = (np.hypot(u, v) <= 1) & (np.hypot(u - at[0], v - at[1]) >= guard)
    levels = db(
        field(
            positions,
            weights,
            np.c_[np.r_[at[0], u[outside]], np.r_[at[1], v[outside]], np.zeros(outside.sum() + 1)],
        )
    )
    return levels[1:].max() - levels[0]
