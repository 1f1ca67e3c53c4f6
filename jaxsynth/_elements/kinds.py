"""Every element in closed form that a spec's [element] table can name."""

from typing import get_args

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
_KINDS = [kind for keys in ELEMENT_KEYS for kind in get_args(keys.model_fields["kind"].annotation)]
assert len({*_KINDS, "file"}) > len(_KINDS), f"Two elements share a kind, of {_KINDS} and 'file'."
