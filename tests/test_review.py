"""report.html, and the labelled pattern."""

from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxsynth as js

NAME = "<img src=x onerror=alert(1)>&amp;"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def row(self, first):
        cells = [text for text in self.texts if text.strip()]
        return cells[cells.index(first) :][:6]

    def assert_alone(self):
        assert not {tag for tag, _ in self.tags} & {"script", "iframe", "object", "embed", "base"}
        links = [own[k] for _, own in self.tags for k in ("src", "href") if k in own]
        assert len(links) > 1 and all(link.startswith("data:") for link in links)
        assert not any("url(" in text or "@import" in text for text in self.texts)


def test_the_page_stands_alone_and_shows_markup_as_text(cli, tmp_path):
    (tmp_path / f"{NAME}.csv").write_text("z\n" + "".join(f"{k / 2}\n" for k in range(10)))
    (tmp_path / "w.csv").write_text("re,im\n" + "1,0\n" * 10)
    (tmp_path / "s.toml").write_text(
        f'array = {{kind = "file", path = "{NAME}.csv"}}\n'
        "mask = {beam = [{at = 90, min_gain_dbi = 9}], sidelobes = [{guard = 15, level_db = -15}]}"
    )
    assert cli("check", "s.toml", "w.csv", "--out", "out")[0] == 3
    (page := Page(tmp_path / "out/report.html")).assert_alone()
    assert sum(NAME in text for text in page.texts) == 2
    _, *levels, _, state = page.row("mask.sidelobes[0]")
    assert (levels, state) == (["≤ -15.00 dB", "-12.97 dB", "-2.03 dB"], "NOT met")
    assert page.row("mask.beam[0].min_gain_dbi")[1:4] == ["≥ 9.00 dBi", "10.00 dBi", "+1.00 dB"]


@pytest.mark.slow
def test_a_codebook_has_a_page(tmp_path):
    mask = js.Mask(js.Beam(at=90), js.Sidelobes(guard=20, level_db=-15))
    js.codebook(js.linear_array(10), mask, at=[80, 100]).save(tmp_path)
    (page := Page(tmp_path / "report.html")).assert_alone()
    assert page.row("theta = 100.00°")[-1] == "met"


def test_the_pattern_has_named_axes_in_each_unit():
    array, limits = js.linear_array(8, axis="x"), js.Excitation(element_power=2)
    design = js.verify(array, np.ones(8), js.Mask(js.Beam(at=0)), excitation=limits, scan=[30])
    factor = abs(np.exp(1j * np.pi * np.arange(8) * (np.sin(np.radians(20)) - 0.5)).sum()) ** 2
    for unit, scale in (("dB", 1 / 64), ("dBi", 1 / 8), ("dBW", 2)):
        found = design.pattern(unit, step=1).sel(pattern="scanned to 30", theta=20)
        assert (found.units, float(found)) == (unit, pytest.approx(10 * np.log10(factor * scale)))


@pytest.mark.parametrize(
    ("over", "at", "place"),
    [
        ("uv", (0, 0), {"u": 0.5, "v": 0}),
        ("sphere", (0, 0), {"theta": 30, "phi": 0}),
        ("az-el", (0, 90), {"azimuth": 0, "elevation": 60}),
    ],
)
def test_so_has_one_over_an_area(over, at, place):
    design = js.verify(js.rectangular_array((3, 2)), np.ones(6), js.Mask(js.Beam(at=at), over=over))
    found = design.pattern(step=0.1 if over == "uv" else 10)[0].sel(place, method="nearest")
    assert float(found) == pytest.approx(20 * np.log10(1 / 3))


def test_a_null_is_drawn_at_its_depth_and_printed_as_a_bound():
    weights = np.tile(np.sign(np.arange(8) - 3.5), 8)
    mask = js.Mask(js.Beam(at=(0, 0), difference="u"))
    design = js.verify(js.rectangular_array(8), weights, mask)
    lines = [line for ax in design.plot(figure=Figure()).axes for line in ax.lines]
    u, level = next(line for line in lines if line.get_label() == "along u").get_data()
    assert level[abs(u) < 0.01].min() < -80
    assert "over 150 dB" in repr(design)


def test_a_box_that_reaches_the_zenith_keeps_its_corners():
    box = js.Sidelobes(azimuth=(30, 80), elevation=(40, 90), level_db=-3)
    design = js.verify(js.linear_array(4), np.ones(4), js.Mask(js.Beam(at=(0, 0)), box))
    drawn = np.concatenate([x.get_xydata() for x in design.plot_pattern(ax=Figure().gca()).lines])
    top = drawn[drawn[:, 1] > 89.99, 0]
    assert (top.min(), top.max()) == pytest.approx((30, 80))
