"""Every element in closed form that a spec's [element] table can name."""

from jaxsynth._elements.element import ElementKeys
from jaxsynth._runtime.tables import listed

_PLACES = (
    "scalar:Analytic",
    "scalar:CosineElement",
    "dipole:DipoleElement",
    "patch:PatchElement",
    "cos_q:CosQElement",
    "slot:SlotElement",
    "sector:SectorElement",
)
ELEMENT_KEYS: tuple[type[ElementKeys], ...] = tuple(listed(__package__, at) for at in _PLACES)
