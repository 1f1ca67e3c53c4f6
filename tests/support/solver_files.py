"""Small files in each solver's format, for a known field."""

import numpy as np
from reference import unit

FREQUENCY = 299792458.0
THETA, PHI = np.arange(0, 181, 10.0), np.arange(0, 361, 15.0)


def known_field(theta, phi, position=(0, 0, 0)):
    """E-theta and E-phi of a tilted, elliptically polarised short dipole at `position`."""
    moment = np.array([1, 0.5j, 0.3])
    delay = np.exp(2j * np.pi * unit(theta, phi) @ position)
    return (
        np.stack([unit(theta + 90, phi) @ moment, unit(90 + 0 * theta, phi + 90) @ moment], -1)
        * delay[..., None]
    )


def _grid(position, theta=THETA, phi=PHI):
    """Theta fastest."""
    t, p = (angles.ravel() for angles in np.meshgrid(theta, phi))
    return t, p, known_field(t, p, position)


def rows_text(*columns, sep=" "):
    return "".join(sep.join(f"{x:.9e}" for x in row) + "\n" for row in np.column_stack(columns))


def _pairs(field):
    return field.view(float)


def ffd(position, theta=THETA, phi=PHI):
    p, t = (angles.ravel() for angles in np.meshgrid(phi, theta))
    head = "".join(f"{a[0]} {a[-1]} {len(a)}\n" for a in (theta, phi)) + "Frequencies 2\n"
    field = known_field(t, p, position)
    head += f"Frequency 1e8\n{rows_text(_pairs(field * 1j))}"
    return f"{head}Frequency {FREQUENCY}\n{rows_text(_pairs(field))}"


def ffs(position):
    origin = np.array([0.1, 0.2, -0.3])
    t, p, field = _grid(position - origin)
    head = f"// CST\n3.0\n\n// type\nFarfield\n1\n{rows_text([origin])}"
    head += f"0 0 1\n1 0 0\n-1\n-1\n0.5\n{FREQUENCY}\n"
    return f"{head}\n// counts\n{len(PHI)} {len(THETA)}\n{rows_text(p, t, _pairs(field))}"


def cst(position):
    return cst_ascii(*_grid(position, phi=PHI[:-1]))


def cst_ascii(t, p, field, parts=("Theta", "Phi  ")):
    head = "Theta [deg.]  Phi   [deg.]  Abs(E   )[dB(V/m)]  "
    head += "".join(f"Abs({part})[dB(V/m)]  Phase({part})[deg.]  " for part in parts)
    head += "Ax.Ratio[dB  ]\n" + "-" * 60 + "\n"
    size, turn = 20 * np.log10(abs(field) + 1e-10), np.angle(field, deg=True) % 360
    return head + rows_text(t, p, 0 * t, size[:, 0], turn[:, 0], size[:, 1], turn[:, 1], 0 * t)


def ffe(position):
    t, p, field = _grid(position, phi=PHI - 180)
    names = '"Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"'
    head = f"##File Type: Far field\n** note\n\n#Frequency: {FREQUENCY}\n"
    head += f"#No. of Theta Samples: {len(THETA)}\n"
    return (
        f"{head}#No. of Phi Samples: {len(PHI)}\n# {names}\n{rows_text(t, p, _pairs(field), 0 * t)}"
    )


def cut(position):
    text, theta = "", np.arange(-180, 181, 10.0)
    for phi in PHI[:12]:
        e_theta, e_phi = known_field(theta, phi + 0 * theta, position).T
        c, s = np.cos(np.radians(phi)), np.sin(np.radians(phi))
        co, cross = e_theta * c - e_phi * s, e_theta * s + e_phi * c
        circular = np.stack([co + 1j * cross, co - 1j * cross], -1) / np.sqrt(2)
        text += f"\n-180 10 {len(theta)} {phi} 2 1 2\n{rows_text(_pairs(circular))}"
    return text


def nec(position):
    t, p, field = _grid(position)
    size, turn = abs(field), np.angle(field, deg=True)
    rows = rows_text(t, p, np.zeros((len(t), 5)), size[:, 0], turn[:, 0], size[:, 1], turn[:, 1])
    head = "FREQUENCY : 2.9979E+02 MHz\n--- RADIATION PATTERNS ---\nTHETA PHI\n"
    return f"{head}{rows}  DATA CARD No: 5 EN 0\n"


def csv(position):
    t, p, field = _grid(position)
    head = "Phi [deg],Theta [deg],re(rETheta) [mV],im(rETheta) [mV],re(rEPhi) [mV],im(rEPhi) [mV]\n"
    return head + rows_text(p, t, _pairs(field * 1e3), sep=",")


WRITERS = {"ffd": ffd, "ffs": ffs, "txt": cst, "ffe": ffe, "cut": cut, "out": nec, "csv": csv}
