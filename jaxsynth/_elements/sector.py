"""The base-station element of 3GPP TR 38.901, table 7.3-1."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._elements.element import Element, ElementKeys
from jaxsynth._geometry.poles import off_axis
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.pytree import assign, pytree
from jaxsynth._runtime.tables import Numbers, Real, key

# The table's gain, which is 1.83 dB under its directivity.
_GAIN_DBI = 8.0


@pytree
class Sector(Element):
    """The element of 3GPP TR 38.901: 8 dBi, falling as a parabola in azimuth and elevation.

    Its own x axis is up, as it is by default for elements that face the horizon.

    Args:
        beamwidth: Degrees at half power: one, or (azimuth, elevation).
        front_to_back_db: The most that it falls.
    """

    beamwidth: Any = 65.0
    front_to_back_db: float = 30.0
    _is_vertical = True

    def __post_init__(self) -> None:
        super().__post_init__()
        widths = pair("beamwidth", self.beamwidth)
        assign(
            self,
            beamwidth=tuple(checks.number("beamwidth", w, least=5, most=360) for w in widths),
            front_to_back_db=checks.positive("front_to_back_db", self.front_to_back_db),
            gain_dbi=_GAIN_DBI if self.gain_dbi is None else self.gain_dbi,
        )

    @property
    def size(self) -> float:
        return float(1 / np.radians(min(self.beamwidth)))

    def field(self, local: Float[Array, "m n 3"]) -> Float[Array, "m n"]:
        up, side, ahead = (local[..., k] for k in range(3))
        # Straight up and down, the azimuth is taken as ahead.
        ahead, side = off_axis(ahead, side, 1e-15)
        angles = jnp.arctan2(side, ahead), jnp.arctan2(up, jnp.sqrt(side**2 + ahead**2))
        loss = sum(
            12 * (jnp.degrees(a) / w) ** 2 for a, w in zip(angles, self.beamwidth, strict=True)
        )
        return 10 ** (-jnp.minimum(loss, self.front_to_back_db) / 20)


class SectorElement(ElementKeys):
    """The element of 3GPP TR 38.901, table 7.3-1, with 8 dBi by default. Its own x axis is up."""

    kind: Literal["38.901", "3gpp"]
    beamwidth: Real | Numbers = key(65.0, "Degrees at half power, or [azimuth, elevation].")
    front_to_back_db: Real = key(30, "The most that it falls.")

    def build(self, **arguments: Any) -> Sector:
        return Sector(**arguments)
