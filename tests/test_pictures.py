"""Test what the picture of a solution shows, on fields that are made up."""

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from bsr_cli import Grid, Material
from bsr_cli.report.drawing.body import draw_body

SQUARE = Grid.uniform((20, 20))


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Return the panels of a picture. Nothing is laid out or rendered, which takes the time."""
    figures = []
    monkeypatch.setattr(
        Figure, "savefig", lambda self, path, **_: (figures.append(self), path.touch())
    )

    def draw(grid, peaks=(), material=None, motion=np.zeros_like):
        stress = np.linspace(0.9, 1, np.prod(grid.cells)).reshape(grid.cells)
        for cell, value in dict(peaks).items():
            stress[cell] = value
        moves = motion(np.array(np.meshgrid(*grid.nodes, indexing="ij")))
        fields = {"displacement": moves, "stress": stress, "p": stress}
        draw_body(tmp_path / "a.png", grid, (material or Material(1, 1)).on(grid), fields, {})
        return [axes for axes in figures[-1].axes if axes.get_label() != "<colorbar>"]

    return draw


def rings(axes):
    return [each.get_offsets()[0] for each in axes.collections if isinstance(each, PathCollection)]


def test_a_peak_has_its_colour_its_value_and_a_ring_that_moves_with_it(drawn):
    body, _ = drawn(SQUARE, {(2, 14): 3}, motion=lambda x: 0.01 * x)
    assert body.get_title().endswith("× 10\n○ peak 3 at (0.12, 0.73)")
    assert body.collections[0].get_clim()[1] == 3
    assert_allclose(rings(body), [1.1 * np.array([0.125, 0.725])])


def test_colours_that_stop_below_a_peak_say_so(drawn):
    body, flow = drawn(SQUARE, {(0, 0): 50})
    assert body.collections[0].get_clim()[1] < 1
    assert "peak 50 at" in body.get_title()
    assert "to 50\n" in flow.get_title()
    assert all("colours stop at" in axes.get_title() for axes in (body, flow))


def test_a_peak_in_a_cell_that_a_fine_grid_does_not_draw_is_given(drawn):
    body, _ = drawn(Grid.uniform((1200, 2)), {(601, 1): 3})
    assert "○ peak 3 at (0.5012, 0.8)" in body.get_title()


def test_a_peak_off_the_slices_is_not_marked_on_them(drawn):
    body = drawn(Grid.uniform((5, 5, 5)), {(0, 0, 4): 3, (1, 4, 2): 2})[:3]
    assert "3 at (0.1, 0.1, 0.9), off the slices\n○ largest in the slices: 2" in body[1].get_title()
    assert not rings(body[0]) + rings(body[1])
    assert_allclose(rings(body[2]), [[0.3, 0.9]])


def test_the_material_is_drawn_only_if_the_solid_has_several(drawn):
    left = np.indices(SQUARE.cells)[0] < 5
    assert len(drawn(SQUARE, material=Material(1.0 + left, 1.0 + left, void=left))) == 2
    *_, panel = drawn(SQUARE, material=Material(1, np.where(left, np.inf, 1)))
    assert_allclose(np.unique(panel.collections[0].get_array()), [0.25, 0.5])  # only ν varies


def test_the_panels_of_a_bent_beam_have_one_width(drawn):
    panels = drawn(
        Grid.uniform((12, 2), (6, 1)), motion=lambda x: np.array([0 * x[0], -(x[0] ** 2)])
    )
    panels[0].figure.draw_without_rendering()
    assert_allclose(*(axes.get_position().intervalx for axes in panels), atol=1e-3)


def test_arrows_end_inside_their_panel(drawn):
    # The motion is so rough that the deformed body is too small to make room for the arrows.
    _, flow = drawn(SQUARE, motion=lambda x: (x - 0.5) * (-1) ** np.arange(21))
    arrows = flow.collections[-1]
    assert (arrows.angles, arrows.scale_units, arrows.scale) == ("xy", "xy", 1)
    for tips, (low, high) in [
        (arrows.X + arrows.U, flow.get_xlim()),
        (arrows.Y + arrows.V, flow.get_ylim()),
    ]:
        assert low + 0.01 < tips.min() < 1 < tips.max() < high - 0.01


def test_the_exaggeration_leaves_a_pore_open(drawn):
    void = np.pad(np.ones((2, 2), bool), 9)

    def inward(x):
        return -(x - 0.5) / np.maximum(((x - 0.5) ** 2).sum(0), 1e-9) * 1e-3

    body, _ = drawn(SQUARE, material=Material(1, 1, void=void), motion=inward)
    assert np.ptp(body.collections[0].get_coordinates()[[9, 11], 10, 0]) > 0.05  # of 0.1
