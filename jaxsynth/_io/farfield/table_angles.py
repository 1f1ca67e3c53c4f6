"""A table's directions, from its columns and from what its titles say of them."""

import re
from dataclasses import replace

import numpy as np
import scipy

from jaxsynth._geometry.directions import angles, directions, uv_directions
from jaxsynth._io.farfield.records import Frame, Record
from jaxsynth._io.tables.sheet import Sheet
from jaxsynth._runtime.readings import doubted, noted

PLACES = {"theta": ["th"], "phi": ["ph"], "azimuth": ["az"], "elevation": ["el", "elev"]}
_ABOUT_ANGLES = "theta|phi|azim|elev"
_AN_ANGLE = r"\b(theta|phi|az(imuth\w*)?|el(ev\w*)?|angles?)\b|[θφϕ]"
_SPELLED = {
    "theta": "theta|θ",
    "phi": "phi|φ|ϕ",
    "azimuth": "az(?:imuth)?",
    "elevation": "el(?:ev(?:ation)?)?",
}
_SENSE = r"\b(anti|counter|c(?=cw))?[- ]?(clockwise|cw)\b"
# The origins that are taken anyway, and the words with which a title gives some other convention.
_USUAL = (
    r"from (the )?(boresight|broadside|normal|above|horizon(tal)?|[-+]?\d)"
    r"|theta( [\w-]+){0,2} from (the )?\+?z\b|phi( [\w-]+){0,2} from (the )?\+?x\b"
)
_CONVENTION = (
    r"\b(from|towards?|positive|negative|increas\w*|origin|zero|revers\w*|invert\w*|bearing"
    r"|compass|north|down(wards?)?|left|right)\b"
)


def is_over_uv(sheet: Sheet) -> bool:
    return sheet.names.keys() >= {"u", "v"} and not sheet.names.keys() & PLACES.keys()


def has_bare_angle(sheet: Sheet) -> bool:
    """Whether a column called angle is the direction. Beside other directions it is a phase."""
    return "angle" in sheet.names and not sheet.names.keys() & {*PLACES, "u", "v"}


def _columns(sheet: Sheet) -> tuple[str | None, str | None]:
    """The angle from the pole or the horizon, and the angle round."""
    if has_bare_angle(sheet):
        return "angle", None
    pairs = ("theta", "phi"), ("elevation", "azimuth"), ("theta", "azimuth"), ("elevation", "phi")
    for pair in pairs:
        if sheet.names.keys() >= set(pair):
            return pair
    if len(given := sheet.names.keys() & PLACES.keys()) != 1:
        sheet.fail(
            "has no columns theta and phi, azimuth and elevation, or u and v. Name them in its "
            f"header, or in {sheet.key}"
        )
    (name,) = given
    return (name, None) if name in ("theta", "elevation") else (None, name)


def with_directions(sheet: Sheet, record: Record) -> tuple[Record, bool]:
    """The record with each row's theta and phi, or u and v, and whether it is alike all round."""
    if is_over_uv(sheet):
        return replace(record, theta=sheet.column("u")[0], phi=sheet.column("v")[0]), False
    down, around = _columns(sheet)
    given = [name for name in (down, around) if name]
    found = dict(zip(given, sheet.degrees(*given, about=_ABOUT_ANGLES), strict=True))
    frame = _frame(sheet, given)
    is_level = frame is not Frame.OWN
    down = down or ("elevation" if is_level else "theta")
    around = around or ("azimuth" if is_level else "phi")
    is_round = False
    for name in {down, around} - found.keys():
        fixed = _fixed(sheet, name)
        if fixed is None and name == "phi" and not record.has_phase:
            is_round = bool(found[down].min() >= 0 and found[down].max() <= 180)
        if fixed is None:
            fixed = 90 * (name == "theta")
            taken = "the same at every phi" if is_round else f"the cut at {name} = {fixed}"
            say = noted if is_level else doubted
            say(sheet.path, f"it has no {name} column, so it is taken as {taken}")
        found[name] = np.full(len(sheet.rows), float(fixed))
    if down == "angle":
        noted(sheet.path, "angle taken as theta, from the element's normal")
    if down == "elevation" and frame is not Frame.ARRAY:
        _check_elevation(sheet, found[down])
    sense = -1 if _is_clockwise(sheet, record, around) else 1
    if frame is Frame.UPRIGHT or sense < 0:
        turning = "clockwise, as a title says" if sense < 0 else "anticlockwise from above"
        noted(sheet.path, f"{around} taken as {turning}, with 0 ahead")
    elif {down, around} & {"azimuth", "elevation"}:
        where = " in the array's frame" * (frame is Frame.ARRAY)
        noted(sheet.path, f"azimuth is taken as phi and elevation as 90 - theta{where}")
    theta = 90 - found[down] if down == "elevation" else found[down]
    return replace(record, theta=theta, phi=sense * found[around], frame=frame), is_round


def _frame(sheet: Sheet, given: list[str]) -> Frame:
    if not set(given) <= {"azimuth", "elevation"}:
        return Frame.OWN
    rest = [own.text.lower() for own in sheet.headings if own.name not in given][:3]
    # These are the columns of the `pattern` export.
    return Frame.ARRAY if rest == ["re", "im", "level_db"] else Frame.UPRIGHT


def _fixed(sheet: Sheet, name: str) -> float | None:
    """The angle of a cut, if a title or a heading gives it."""
    texts = [title for _, title in sheet.titles] + [own.text for own in sheet.headings]
    setting = (
        rf"\b(?:{_SPELLED[name]})\s*[=:]\s*'?([-+]?\d+(?:[.,]\d+)?)"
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
        noted(sheet.path, f"the cut at {name} = {value:g}, as it says")
    return min(said, default=None)


def _check_elevation(sheet: Sheet, elevation: np.ndarray) -> None:
    if elevation.min() >= 0 and 90 < elevation.max() <= 180 and not sheet.is_named_by_user:
        sheet.fail(
            f"its elevation runs up to {elevation.max():g}, so it may be measured from the zenith. "
            f"Name that column theta or elevation in {sheet.key}"
        )


def _is_clockwise(sheet: Sheet, record: Record, around: str) -> bool:
    """A title on how the angles run is followed, or else it is refused or warned of."""
    senses = set()
    for _, title in sheet.titles:
        text = title.lower().replace("_", " ")
        if not re.search(f"{_AN_ANGLE}|clockwise", text):
            continue
        said = {not prefix for prefix, _ in re.findall(_SENSE, text)}
        # Far from the angle's name, the word may be of a polarisation or a continuous wave.
        name = rf"\b(?:{_SPELLED[around]})\b"
        beside = rf"{name}\W+(\w+\W+){{0,3}}?{_SENSE}(?! ?pol)|clockwise {name}"
        names_it = around in sheet.names and re.search(beside, text)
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


def all_round(record: Record) -> Record:
    turn = np.arange(0, 360.0, 30)
    return replace(
        record,
        theta=np.tile(record.theta, len(turn)),
        phi=turn.repeat(len(record.theta)),
        field=np.tile(record.field, (len(turn), 1)),
    )


def from_uv(sheet: Sheet, record: Record) -> Record:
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
    noted(sheet.path, "resampled from u and v, which is rough within a step of the horizon")
    field = np.ascontiguousarray(np.transpose(parts)).view(complex)
    return replace(record, theta=theta.ravel(), phi=phi.ravel(), field=field)
