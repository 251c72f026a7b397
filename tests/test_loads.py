"""Test boundary fluxes, point forces, and forces as people write them."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d

from bsr_cli import AccuracyWarning, Grid, InputError, Material, Solver, solve
from bsr_cli.loads.quadrature import face_averages

RUBBER, FLUID = Material.from_young(1e6, 0.4999), Material(1, np.inf)
SQUARE, CUBE = Grid.uniform((32, 32)), Grid.uniform((32, 32, 32))


def window(a, b, side):
    return 1.0 * (np.maximum(np.abs(a - 0.5), np.abs(b - 0.5)) < side / 2)


def disc(a, b, radius):
    return 1.0 * (np.hypot(a - 0.5, b - 0.5) < radius)


def slot_inflow(x, y):
    return 1e-3 * ((y > 0.42) & (y < 0.53)), 0


@pytest.mark.parametrize("seed", range(8))
def test_quadrature_finds_true_areas_within_its_own_small_bound(seed):
    draw = np.random.default_rng(seed)
    nodes = Grid.graded(draw.integers(5, 70, 2), ratio=draw.uniform(1, 5)).nodes
    (a, b), r, turn = draw.uniform(0.35, 0.65, 2), draw.uniform(0.02, 0.2), draw.uniform(0, 1.5)
    c, s = np.cos(turn), np.sin(turn)

    def square(x, y):
        return np.maximum(abs(x), abs(y)) < r

    shapes = [
        (lambda x, y: np.hypot(x - a, y - b) < r, np.pi * r**2, 1e-3),
        (lambda x, y: square(c * (x - a) + s * (y - b), s * (x - a) - c * (y - b)), 4 * r**2, 1e-3),
        (lambda x, y: square(x - a, y - b), 4 * r**2, 1e-9),
        (lambda x, y: x + y < 1, 0.5, 1e-3),
        (lambda x, y: np.exp(3 * x) * np.cos(y), np.expm1(3) / 3 * np.sin(1), 1e-9),
    ]
    areas = np.multiply.outer(*map(np.diff, nodes))
    for shape, right, most in shapes:
        found = face_averages(
            lambda x, shape=shape: 1.0 * shape(*x), [(x[:-1], x[1:]) for x in nodes]
        )
        total, bound = (np.sum(areas * values) for values in found)
        assert abs(total - right) <= bound + 1e-14 <= most * right


def test_a_missing_flux_through_a_small_window_is_refused():
    boundary = {"left": lambda x, y, z: (window(y, z, 0.1), 0, 0), "right": (0.007, 0, 0)}
    with pytest.raises(InputError, match=r"net flux into the box of 0\.003 .*balance_flux"):
        solve(CUBE, FLUID, boundary=boundary)


@pytest.mark.parametrize(
    ("grid", "boundary", "flux"),
    [
        (CUBE, {"top": lambda x, y, z: (0, -1e-3 * window(x, z, 0.04), 0)}, -1.6e-6),
        (SQUARE, {"left": slot_inflow, "right": (0.99 * 1.1e-4, 0)}, -1.1e-6),
    ],
)
def test_a_small_true_flux_through_a_window_sets_the_mean_pressure(grid, boundary, flux):
    assert solve(grid, RUBBER, boundary=boundary).p.mean() == pytest.approx(RUBBER.lam * flux)


@pytest.mark.parametrize("material", [FLUID, Material.from_young(3, 0.4999999)])
def test_a_round_inlet_in_balance_leaves_no_mean_pressure(material):
    boundary = {"left": lambda x, y, z: (disc(y, z, 0.05), 0, 0), "right": (np.pi * 0.05**2, 0, 0)}
    solution = solve(CUBE, material, boundary=boundary)
    assert solution.p.mean() == pytest.approx(0, abs=1e-10)
    assert solution.displacement[0][0].mean() == pytest.approx(np.pi * 0.05**2, rel=1e-5)


def test_balance_flux_mends_point_values():
    def flow(x, y):
        return 2 * np.exp(x) * np.cos(2 * y), -np.exp(x) * np.sin(2 * y)

    grid = Grid.uniform((64, 64))
    nodes, centres = grid.nodes[0], grid.centres[0]
    boundary = {}
    for x_side, y_side, end in (("left", "bottom", 0), ("right", "top", 1)):
        boundary[x_side] = flow(end, centres)[0], flow(end, nodes)[1]
        boundary[y_side] = flow(nodes, end)[0], flow(centres, end)[1]
    flux = np.mean(boundary["right"][0] - boundary["left"][0] + boundary["top"][1])
    with pytest.raises(InputError, match="set balance_flux"):
        solve(grid, FLUID, boundary=boundary)
    nearly = Material.from_young(3, 0.4999999)
    with pytest.warns(AccuracyWarning, match="mean p of 397.*set balance_flux"):
        solve(grid, nearly, boundary=boundary)
    averaged = solve(grid, FLUID, boundary=flow)
    for material in (FLUID, nearly):
        solution = solve(grid, material, boundary=boundary, balance_flux=True)
        assert solution.removed_flux == pytest.approx(flux)
        assert solution.p.mean() == pytest.approx(0, abs=1e-10)
        assert_allclose(np.trace(solution.strain()), 0, atol=1e-5)
        assert not solution.displacement[1][:, 0].any()  # a closed wall stays closed
        assert_allclose(solution.displacement[0], averaged.displacement[0], atol=1e-3)


def test_no_real_flux_is_dropped_in_silence():
    with pytest.warns(AccuracyWarning, match="1e-07.*left out"):
        solve(SQUARE, FLUID, boundary=lambda x, y: (1 + 1e-7 * x, 0))
    with pytest.warns(AccuracyWarning, match="leaves little"):
        solve(SQUARE, FLUID, boundary={"left": (1, 0)}, balance_flux=True)


def test_a_function_that_needs_the_shape_of_its_wall_still_works():
    profile = np.linspace(0, 1, 32)
    found = solve(SQUARE, Material(1, 1), boundary={"top": [0, lambda x, y: profile * x**2]})
    assert_allclose(found.displacement[1][:, -1], profile * np.diff(SQUARE.nodes[0] ** 3) * 32 / 3)


@pytest.mark.parametrize("n", [32, 64, 100])
def test_a_force_that_the_grid_misses_gets_a_warning_and_a_point_force_is_right(n):
    solver = Solver(Grid.uniform((n, n)), Material.from_young(1e6, 0.3))
    with pytest.warns(AccuracyWarning, match="does not resolve the force.*point_forces"):
        solver.solve(lambda x, y: (0, -disc(x, y, 0.01) / (np.pi * 0.01**2)))
    solution = solver.solve(point_forces=[((0.5, 0.5), (0, -1))])
    assert solution.at((0.25, 0.5))[1] == pytest.approx(-8.9e-8, rel=0.01)


def test_gravity_does_not_hide_a_missed_force_in_3d():
    def force(x, y, z):
        return 0, -9.81 - disc(x, np.hypot(y - 0.5, z - 0.5) + 0.5, 0.012), 0

    with pytest.warns(AccuracyWarning, match="does not resolve"):
        solve(CUBE, RUBBER, force)


@pytest.mark.parametrize(
    "force",
    [
        lambda x, y: (x > 0.5, 0),
        lambda x, y: (0, disc(x, y, 0.2)),
        lambda x, y: (np.sin(9 * x * y), 1),
    ],
)
def test_a_resolved_force_gets_no_warning(force):
    assert solve(SQUARE, RUBBER, force).status == "converged"


@pytest.mark.parametrize(
    "grid", [Grid.graded((9, 7), (3, 2), (1, -1), ratio=4), Grid.uniform((5, 6, 4))], ids=str
)
def test_point_forces_anywhere_keep_their_force_and_are_reciprocal(grid):
    draw, solver = np.random.default_rng(0), Solver(grid, Material(2, 3))
    low = np.array([x[0] for x in grid.nodes])
    places = low + grid.size * np.array([[1.0] * grid.dim, *draw.uniform(0.3, 0.7, (2, grid.dim))])
    forces = draw.normal(size=places.shape)
    sides = dict.fromkeys(["right", "top", "front"][: grid.dim], "free")
    each = [
        solver.solve(None, sides, 1e-11, point_forces=[pair])
        for pair in zip(places, forces, strict=True)
    ]
    work = np.array([np.sum(solution.at(places) * forces, axis=1) for solution in each])
    assert_allclose(work, work.T, rtol=1e-7)
    held = ["left", "bottom", "back"][: grid.dim]
    assert_allclose([sum(map(solution.reaction, held)) for solution in each], -forces, atol=1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: (0, math.sin(x)),
        lambda x, y: (0, 1) if x > 0.5 else (0, 0),
        [0, lambda x, y: max(x, 0.5)],
    ],
)
def test_a_function_for_one_point_gets_the_array_form(function):
    for arguments in ({"force": function}, {"boundary": {"top": function}}):
        with pytest.raises(InputError, match=r"one point at a time.*np\.where"):
            solve(SQUARE, RUBBER, **arguments)


@pytest.mark.parametrize(
    "function",
    [
        np.vectorize(lambda x, y: (0, -0.7) if x > 0.5 else (0, 0)),
        lambda x, y: (0, -1.0 * (np.linalg.norm([x - 0.3, y - 0.95]) < 0.1)),
        lambda x, y: (0 * x, np.exp(-np.linalg.norm([x, y]))),
        lambda x, y: (x / np.linalg.norm([x, y]), 0),
    ],
)
def test_a_function_that_is_wrong_on_arrays_gets_a_warning(function):
    for arguments in ({"force": function}, {"boundary": {"top": {"traction": function}}}):
        with pytest.warns(AccuracyWarning, match="other values for many points at once"):
            solve(SQUARE, RUBBER, **arguments)


def test_functions_that_use_the_ends_of_their_arrays_get_no_warning():
    def lid(x, y):
        u = np.ones_like(x)
        u[[0, -1]] = 0
        return u, 0

    for top in (lid, lambda x, y: ((x - x[0]) * (x[-1] - x), 0)):
        solve(SQUARE, RUBBER, lambda x, y: (0, np.sin(x[:, :1]) * y[:1]), {"top": top})
    solve(SQUARE, RUBBER, None, lambda x, y: (1.0, 0) if np.all(y == 1) else (0, 0))


def test_an_error_in_a_function_is_the_users_own():
    with pytest.raises(ValueError, match="interpolation range"):
        solve(SQUARE, RUBBER, [0, lambda x, y: interp1d([0.1, 0.9], [0, 1])(x)])
    with pytest.raises(ValueError, match="invalid literal"):
        solve(SQUARE, RUBBER, lambda x, y: (int("a"), 0))


@pytest.mark.parametrize(
    ("point_forces", "words"),
    [
        ([((2, 0), (0, 1))], r"lie in the box.*\[2.0, 0.0\]"),
        (((0.5, 0.5), (0, 1)), "list of pairs"),
        ([((0, 0), (np.nan, 1))], "finite"),
    ],
)
def test_bad_point_forces(point_forces, words):
    with pytest.raises(InputError, match=words):
        solve(SQUARE, RUBBER, point_forces=point_forces)


@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.parametrize("form", ["<", "<=", "cells"])
def test_a_force_that_jumps_on_a_grid_line_is_hydrostatic(form, ratio):
    """Rock lies under air, and the face between them has half of its volume in each."""
    grid = Grid.graded((80, 80), (1e5, 1e5), ratio=(1, ratio))
    level, y = grid.nodes[1][64], np.broadcast_to(grid.points(2)[1], grid.cells)
    weight = {
        "<": lambda x, y: -3e4 * (y < level),
        "<=": lambda x, y: -3e4 * (y <= level),
        "cells": -3e4 * (y < level),
    }
    sides = {"left": "slip", "right": "slip", "bottom": "slip", "top": "free"}
    found = solve(grid, Material(np.where(y < level, 1e22, 1e18), np.inf), (0, weight[form]), sides)
    assert_allclose(-found.p, 3e4 * np.maximum(level - y, 0), atol=1e3)  # 18.75e6 in the top cell


@pytest.mark.parametrize("form", ["function", "cells"])
def test_a_weight_that_ends_at_a_wall_or_a_void_is_carried_whole(form):
    def inside(x, y):
        return (y > 0) & (y < 0.75) & (x > 0) & (x < 1)

    solid = np.broadcast_to(inside(*SQUARE.points(2)), SQUARE.cells)
    force = [(lambda x, y: 1.0 * inside(x, y)) if form == "function" else solid] * 2
    sides = {"left": "free", "right": "free", "top": "free"}
    for void in (False, ~solid):
        found = solve(SQUARE, Material(1, 1, void=void), force, sides)
        assert_allclose(found.reaction("bottom"), -0.75)


def test_a_force_on_one_grid_line_stays_there():
    with pytest.warns(AccuracyWarning, match="does not resolve"):
        found = solve(SQUARE, RUBBER, (0, lambda x, y: 32.0 * (y == 0.5)))
    total = sum(map(found.reaction, ("left", "right", "top", "bottom")))
    assert total[1] == pytest.approx(-1)


def test_a_wall_displacement_that_jumps_at_a_node_keeps_its_symmetry():
    for window in (np.less, np.less_equal):
        top = (lambda x, y, window=window: 1.0 * (window(0.25, x) & (x < 0.75)), 0)
        u = solve(SQUARE, FLUID, None, {"top": top}).displacement[0]
        assert_allclose(u, u[::-1], atol=1e-7)
