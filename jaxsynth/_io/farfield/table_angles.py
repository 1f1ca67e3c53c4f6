"""A table's directions, from its columns and from what its titles say of them."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from jaxsynth._geometry.directions import angles, directions, uv_directions
from jaxsynth._io.farfield.records import Frame, Record
from jaxsynth._io.tables.columns import unit_named
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import doubted

_TURNING = " ".join(a + b for a in ("az", "azimuth") for b in ("cw", "ccw", "clockwise"))
PLACES = {"theta": "th", "phi": "ph", "azimuth": f"az {_TURNING}", "elevation": "el elev"}
_PAIRS = ("theta", "phi"), ("elevation", "azimuth"), ("theta", "azimuth"), ("elevation", "phi")
_AN_ANGLE = r"\b(theta|phi|az(imuth\w*)?|el(ev\w*)?|angles?)\b|[θφϕ]"
_SPELLED = {
    "theta": "theta|θ",
    "phi": "phi|φ|ϕ",
    "azimuth": "az(?:imuth)?",
    "elevation": "el(?:ev(?:ation)?)?",
}
_SENSE = r"\b(anti|counter|c(?=cw))?[- ]?(clockwise|cw)\b"
# A title with a bare CW and one of these speaks of a continuous wave, or of a polarisation.
_OF_A_SIGNAL = r"mode|freq|hz|signal|source|sweep|wave|tone|power|dbm|pol"
_OTHER_PLANE = re.compile(r"\b(yz|[eh])[- ]?(plane|cut)|\broll\W+[1-9]", re.I)
# The origins that are taken anyway, and the words with which a title gives some other convention.
_USUAL = (
    r"from (the )?(boresight|broadside|normal|above|horizon(tal)?|[-+]?\d)"
    r"|theta( [\w-]+){0,2} from (the )?\+?z\b|phi( [\w-]+){0,2} from (the )?\+?x\b"
)
_CONVENTION = (
    r"\b(from|towards?|positive|negative|increas\w*|origin|zero|revers\w*|invert\w*|bearing"
    r"|compass|north|down(wards?)?|left|right|el\w*[ -]over[ -]az\w*)\b"
)


def with_directions(sheet: Sheet, record: Record) -> tuple[Record, Callable[[Record], Record]]:
    """The record with each row's two coordinates, and what puts one pattern of it on the sphere."""
    if (
        not (given := [own.role for own in sheet.having(*PLACES)])
        and len(sheet.having("u", "v")) == 2
    ):
        u, v = (sheet.numbers(sheet[name])[0] for name in "uv")
        return replace(record, theta=u, phi=v), partial(_from_uv, sheet)
    given = [*next((pair for pair in _PAIRS if {*pair} <= {*given}), given)]
    if not given and "angle" in sheet:
        sheet["angle"].role, given = "theta", ["theta"]
        sheet.note("angle taken as theta, from the element's normal")
    if len(given) != 1 and tuple(given) not in _PAIRS:
        remedy = f"Name them in its header, or in {sheet.key}"
        sheet.fail(f"has no columns theta and phi, azimuth and elevation, or u and v. {remedy}")
    for own in sheet.having(*given):
        own.unit = unit_named(re.sub(_SENSE, "", own.unit).strip(" ,;"))
    found = dict(
        zip(given, sheet.degrees(*sheet.having(*given), about="theta|phi|azim|elev"), strict=True)
    )
    is_level, frame, is_round = {*given} <= {"azimuth", "elevation"}, Frame.OWN, False
    if is_level:
        # These are the columns of the `pattern` export.
        rest = [own.text.lower() for own in sheet.columns if own.role not in given][:3]
        frame = Frame.ARRAY if rest == ["re", "im", "level_db"] else Frame.UPRIGHT
    down, around = given if len(given) == 2 else _PAIRS[is_level]
    for name in {down, around} - found.keys():
        if (fixed := _fixed(sheet, name)) is None:
            is_round = (
                name == "phi" and not record.has_phase and bool(abs(found[down] - 90).max() <= 90)
            )
            for title in (t for _, t in sheet.titles if name == "phi" and _OTHER_PLANE.search(t)):
                sheet.ask(f"{title!r} may put the cut at another phi. Add a title such as phi = 90")
            fixed = 90 * (name == "theta")
            fact = f"it has no {name} column, so it is taken as "
            fact += "the same at every phi" if is_round else f"the cut at {name} = {fixed}"
            sheet.note(fact) if is_level else doubted(sheet.path, fact)
        found[name] = np.full(len(sheet), float(fixed))
    if (
        down == "elevation"
        and frame is not Frame.ARRAY
        and found[down].min() >= 0
        and 90 < found[down].max() <= 180
    ):
        remedy = f"Name that column theta or elevation in {sheet.key}"
        sheet.ask(f"its elevation passes 90, so it may be measured from the zenith. {remedy}")
    sense = -1 if _is_clockwise(sheet, record, around) else 1
    if frame is Frame.UPRIGHT or sense < 0:
        turning = "clockwise, as it says" if sense < 0 else "anticlockwise from above"
        sheet.note(f"{around} taken as {turning}, with 0 ahead")
    elif {down, around} & {"azimuth", "elevation"}:
        where = " in the array's frame" * (frame is Frame.ARRAY)
        sheet.note(f"azimuth is taken as phi and elevation as 90 - theta{where}")
    theta = 90 - found[down] if down == "elevation" else found[down]
    record = replace(record, theta=theta, phi=sense * found[around], frame=frame)
    return record, _all_round if is_round else lambda own: own


def _fixed(sheet: Sheet, name: str) -> float | None:
    """The angle of a cut, if a title or a heading gives it."""
    texts = [title for _, title in sheet.titles] + [own.text for own in sheet.columns]
    setting = (
        rf"\b(?:{_SPELLED[name]})\s*[=:\s]\s*'?([-+]?\d+(?:[.,]\d+)?)"
        r"(?![.,]?\d|\s*(?:deg\w*|°)?\s*(?:to\b|\.\.|[-:]\s*\d))\s*(rad)?"
    )
    said = {
        float(size.replace(",", ".")) * (180 / np.pi if radians else 1)
        for text in texts
        for size, radians in re.findall(setting, text.lower())
    }
    if len(said) > 1:
        sheet.fail(f"is said to be at several values of {name}. Give {name} a column")
    for value in said:
        sheet.note(f"the cut at {name} = {value:g}, as it says")
    return min(said, default=None)


def _is_clockwise(sheet: Sheet, record: Record, around: str) -> bool:
    """A title on how the angles run is followed, or else it is refused or warned of."""
    senses = set()
    for title in [*(own for _, own in sheet.titles), *(c.text for c in sheet.having(around))]:
        text = title.lower().replace("_", " ")
        may_turn = re.search(r"\bc?cw\b", text) and not re.search(_OF_A_SIGNAL, text)
        if not (may_turn or re.search(f"{_AN_ANGLE}|clockwise", text)):
            continue
        said = {not prefix for prefix, _ in re.findall(_SENSE, text)}
        # Far from the angle's name, the word may be of a polarisation or a continuous wave.
        name = rf"\b(?:{_SPELLED[around]})\b"
        beside = rf"{name}\W+(\w+\W+){{0,3}}?{_SENSE}(?! ?pol)|clockwise {name}"
        names_it = around in sheet and re.search(beside, text)
        rest = re.sub(_USUAL + "|positive|increas\\w*" * bool(said), "", text)
        # Turning phi the other way leaves the sign of E-phi open.
        is_open = True in said and record.field.shape[1] == 2
        if not re.search(_CONVENTION, rest) and (names_it or not said) and not is_open:
            senses |= said
        else:
            sheet.ask(
                f"{title!r} may say that the angles run another way. Convert them and delete it, "
                f"or give {sheet.key}"
            )
    if len(senses) > 1:
        sheet.fail(f"is said to turn both ways in {around}. Keep one statement")
    return True in senses


def _all_round(record: Record) -> Record:
    turn = np.arange(0, 360.0, 30)
    return replace(
        record,
        theta=np.tile(record.theta, len(turn)),
        phi=turn.repeat(len(record.theta)),
        field=np.tile(record.field, (len(turn), 1)),
    )


def _from_uv(sheet: Sheet, record: Record) -> Record:
    """A square grid is resampled in theta and phi. Any other must be a polar one already."""
    u, v = record.theta, record.phi
    (us, i), (vs, j) = (np.unique(axis.round(7), return_inverse=True) for axis in (u, v))
    if len(us) * len(vs) > 2 * len(u) or min(len(us), len(vs)) < 4:
        theta, phi = angles(uv_directions(u, v))
        return replace(record, theta=theta.round(3), phi=phi.round(3) % 360)
    table = np.full((len(us), len(vs), record.field.shape[1]), np.nan, complex)
    table[i, j] = record.field
    steps = np.r_[np.diff(us), np.diff(vs)]
    reach = min(-us[0], us[-1], -vs[0], vs[-1], 1)
    is_missing = np.isnan(table[..., 0])
    if reach <= 0 or is_missing[np.hypot(us[:, None], vs) < reach - 1e-6].any():
        sheet.fail("does not fill a grid in u and v about the normal. It may be cut short")
    table = table[tuple(scipy.ndimage.distance_transform_edt(is_missing, return_indices=True)[1])]
    edge = 90 if reach > 1 - 1.01 * steps.max() else np.degrees(np.arcsin(reach))
    count = int(np.clip(np.radians(edge) / steps.min(), 18, 720))
    theta, phi = np.meshgrid(np.linspace(0, edge, count + 1), np.arange(4 * count) * 90 / count)
    at = directions(theta, phi).reshape(-1, 3).T[:2]
    parts = [
        scipy.interpolate.RectBivariateSpline(us, vs, part).ev(*at)
        for part in table.view(float).transpose(2, 0, 1)
    ]
    sheet.note("resampled from u and v, which is rough within a step of the horizon")
    field = np.ascontiguousarray(np.transpose(parts)).view(complex)
    return replace(record, theta=theta.ravel(), phi=phi.ravel(), field=field)
