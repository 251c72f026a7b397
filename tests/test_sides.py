"""Free, loaded, slip and periodic sides, against closed forms and reference values."""

from itertools import combinations, product

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.sparse.linalg import gmres, splu

from bsr_cli import Grid, InputError, Material, Method, Solution, Solver, solve
from bsr_cli.loads.problem import read_boundary
from bsr_cli.mac.assembly import MixedOperator, split, with_walls
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Sides, all_walls, outward, side_names
from bsr_cli.support.constants import SIDES

STOKES_LIKE = Material.from_young(3, 0.4999999)


def material_of(nu):
    return Material.from_young(2 * (1 + nu), nu)  # μ = 1


def square_cells(*cells):
    return Grid.uniform(cells, np.divide(cells, min(cells)))


def all_sides(dim, rest, **others):
    return dict.fromkeys(side_names(dim), rest) | others


@pytest.mark.parametrize("seed", range(12))
def test_the_matrix_is_that_of_the_energy(seed):
    draw, dim = np.random.default_rng(seed), 2 + seed % 2
    grid = Grid(np.cumsum(draw.uniform(0.3, 1, n + 1)) for n in draw.integers(2, 5, dim))
    free = frozenset(
        key for key in product(all_walls(dim), range(dim)) if draw.random() < 0.6 * (seed > 1)
    )
    body = Body(grid, 0, Sides(free))
    x, matrix = draw.normal(size=body.unknowns), MixedOperator(body).A
    u, widths = with_walls(split(x, body), body)[:dim], np.ix_(*grid.widths)
    gaps = np.ix_(
        *(np.diff([a[0], *c, a[-1]]) for a, c in zip(grid.nodes, grid.centres, strict=True))
    )
    stretches = np.array([np.diff(u[k], axis=k) / widths[k] for k in range(dim)])
    cells = np.prod(np.broadcast_arrays(*widths), axis=0)
    energy = np.sum(cells * (2 * np.sum(stretches**2, axis=0) - stretches.sum(axis=0) ** 2))
    for k, m in combinations(range(dim), 2):
        gamma = sum(
            np.diff(u[a], axis=b, prepend=0, append=0) / gaps[b] for a, b in ((k, m), (m, k))
        )
        for (axis, end), component in free:
            if {axis, component} == {k, m}:
                np.moveaxis(gamma, axis, 0)[end] = 0
        sizes = np.broadcast_arrays(*(gaps[a] if a in (k, m) else widths[a] for a in range(dim)))
        energy += np.sum(np.prod(sizes, axis=0) * gamma**2)
    faces = x[: matrix.shape[0]]
    assert faces @ matrix @ faces * cells.mean() == pytest.approx(energy)
    assert abs(matrix - matrix.T).max() < 1e-12


class ClosedForm:
    """Smooth fields with μ = 1. Along the axes in `even`, they mirror at 0 and 1 and so repeat."""

    def __init__(self, dim, nu, even=()):
        self.material = material = material_of(nu)
        axes = sympy.symbols("x y z")[:dim]

        def wave(*odd):
            return sympy.prod(
                (sympy.sin if a in odd else sympy.cos)(2 * sympy.pi * x)
                if a in even
                else sympy.sin((1 + a / 2) * x + 0.4 + sum(odd) / 3)
                for a, x in enumerate(axes)
            )

        potential, u = wave() / 5, [0] * dim
        for k, m in combinations(range(dim), 2):
            u[k] += wave(k, m).diff(axes[m])
            u[m] -= wave(k, m).diff(axes[k])
        u = sympy.Matrix(
            [u[k] + material.compliance * potential.diff(x) for k, x in enumerate(axes)]
        )
        q, gradient = sum(potential.diff(x, 2) for x in axes), u.jacobian(axes)
        stress = gradient + gradient.T + (1 - material.compliance) * q * sympy.eye(dim)
        force = [-sum(stress[k, m].diff(x) for m, x in enumerate(axes)) for k in range(dim)]
        self.u, self.stress = (
            sympy.lambdify(axes, f, cse=True) for f in (list(u), stress.tolist())
        )
        # A function for each component, since each is sampled by itself.
        self._given, self.force, *self._tractions = (
            [sympy.lambdify(axes, entry, cse=True) for entry in vector]
            for vector in (u, force, *stress.tolist())
        )

    def side(self, wall, kind):
        if kind == "traction":
            along_axis = self._tractions[wall[0]]
            return {"traction": [lambda *x, f=f: outward(wall) * f(*x) for f in along_axis]}
        return self._given if kind == "given" else kind

    def errors(self, grid, kinds):
        """The root mean square errors of the displacement and the stress."""
        boundary = {
            name: self.side(wall, kinds[name]) for name, wall in side_names(grid.dim).items()
        }
        found = solve(grid, self.material, self.force, boundary, 1e-10)
        missed = [u - self.u(*grid.points(k))[k] for k, u in enumerate(found.displacement)]
        stress = found.stress() - self.stress(*grid.points(grid.dim))
        if "given" not in kinds.values():  # a rigid motion is open, so compare without its like
            missed = [np.diff(u, axis=k) / np.ix_(*grid.widths)[k] for k, u in enumerate(missed)]
        if "traction" not in kinds.values() and self.material.compliance == 0:
            stress[np.diag_indices(grid.dim)] -= np.trace(stress).mean() / grid.dim
        return np.sqrt([np.mean([np.mean(u**2) for u in missed]), np.mean(stress**2)])


MIXES = {
    "loaded top": ((), "given", {"top": "traction"}),
    "one held": ((), "traction", {"left": "given"}),
    "floating": ((), "traction", {}),
    "slip": ((0,), "traction", {"left": "slip", "right": "slip", "bottom": "given"}),
    "periodic": ((0,), "traction", {"left": "periodic", "right": "periodic", "top": "given"}),
    "sealed": ((1,), "given", {"bottom": "slip", "top": "slip"}),
}


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize(("dim", "ratio", "n"), [(2, 1, 64), (2, 4, 32), (3, 1, 24)])
def test_second_order_with_every_kind_of_side(dim, ratio, n, mix, nu):
    even, rest, others = MIXES[mix]
    exact, kinds = ClosedForm(dim, nu, even), all_sides(dim, rest, **others)
    coarse, fine = (exact.errors(Grid.graded([m] * dim, ratio=ratio), kinds) for m in (n, 2 * n))
    u_order, stress_order = np.log2(coarse / fine)
    assert u_order > (1.8 if mix == "floating" else 1.93)  # there it is that of the strain
    assert stress_order > 1.8


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize("dim", [2, 3])
def test_second_order_with_single_free_components(dim, nu):
    """On top σyy = 0 and on the bottom σxy = σzy = 0, while the other components move."""
    material, axes = material_of(nu), sympy.symbols("x y z")[:dim]
    (x, y, *z), c = axes, material.compliance
    a, b = sympy.symbols("a b")
    phase = x + 0.3 + sum(z) / 2
    stream, potential = (
        sympy.sin(phase) * (y + a * y**2 + b * y**3 + 1),
        sympy.cos(phase) * sympy.exp(y),
    )
    u = sympy.Matrix(
        [
            c * potential.diff(s)
            + (-stream.diff(x) * (1 + len(z) / 4) if s == y else stream.diff(y) * phase.diff(s))
            for s in axes
        ]
    )
    gradient = u.jacobian(axes)
    stress = (
        gradient + gradient.T + (1 - c) * sum(potential.diff(s, 2) for s in axes) * sympy.eye(dim)
    )
    chosen = sympy.solve(
        [
            e.subs({s: 0 for s in axes if s != y})
            for e in (stress[1, 1].subs(y, 1), stress[0, 1].subs(y, 0))
        ],
        [a, b],
    )
    u, stress = u.subs(chosen), stress.subs(chosen)
    force = sympy.lambdify(
        axes, [-sum(stress[k, m].diff(s) for m, s in enumerate(axes)) for k in range(dim)]
    )
    moves, stress = (
        [sympy.lambdify(axes, part) for part in u],
        sympy.lambdify(axes, stress.tolist()),
    )
    top = ["free" if k == 1 else move for k, move in enumerate(moves)]
    bottom = [move if k == 1 else "free" for k, move in enumerate(moves)]
    errors = []
    for n in (64, 128) if dim == 2 else (24, 48):
        grid = Grid.uniform([n] * dim)
        found = solve(grid, material, force, all_sides(dim, moves, top=top, bottom=bottom), 1e-10)
        missed = found.displacement[1] - moves[1](*grid.points(1))
        errors.append([missed.std(), (found.stress() - stress(*grid.points(dim))).std()])
    assert np.all(np.log2(np.divide(*errors)) > [1.9, 1.8])


@pytest.mark.parametrize("nu", [-0.9, 0, 0.3, 0.5])
@pytest.mark.parametrize(
    "grid",
    [square_cells(37, 20), Grid.graded((9, 14), (2, 1), ratio=5), square_cells(15, 8, 9)],
    ids=str,
)
def test_uniform_tension_is_exact(grid, nu):
    pull, material = np.eye(grid.dim)[0] * 7, Material.from_young(100, nu)
    strains = 0.07 * (
        np.array([1, -nu, -nu]) if grid.dim == 3 else (1 + nu) * np.array([1 - nu, -nu])
    )
    rollers = {pair[0]: "slip" for pair in SIDES[: grid.dim]}
    for held, centre in ((rollers, 0), ({"left": {"traction": -pull}}, 0.5)):
        found = solve(
            grid, material, None, all_sides(grid.dim, "free", right={"traction": pull}, **held)
        )
        assert_allclose(
            found.principal_stresses().T,
            np.broadcast_to(pull, (*grid.cells[::-1], grid.dim)),
            atol=1e-8,
        )
        corner = np.array(grid.size)
        assert_allclose(found.at(corner), strains * corner * (1 - centre), atol=1e-10)
        assert_allclose(found.reaction("left"), -pull * np.prod(grid.size[1:]), atol=1e-8)


def test_the_cantilever_and_the_pad_meet_their_finite_element_values():
    beam = solve(
        square_cells(768, 128), material_of(0.3), (0, -1), all_sides(2, "free", left="fixed")
    )
    assert -np.trapezoid(beam.displacement[1]).sum() / 128**2 == pytest.approx(1703.85, rel=3e-3)
    assert_allclose(beam.reaction("left"), (0, 6), atol=1e-7)
    pad = solve(
        square_cells(512, 128),
        material_of(0.4999),
        None,
        {"left": "free", "right": "free", "top": (0, -1)},
    )
    assert pad.reaction("top")[1] == pytest.approx(-77.44, rel=3e-3)


def drawn_boundary(draw, dim):
    def values():
        slopes = draw.normal(size=(dim, dim))
        return [lambda *x, row=row: np.sin(1 + sum(map(np.multiply, row, x))) for row in slopes]

    boundary = {}
    for axis, pair in enumerate(SIDES[:dim]):
        periodic = axis != 1 and draw.random() < 0.3
        for side in pair:
            some_free = [part if draw.random() < 0.5 else "free" for part in values()]
            kinds = [values(), some_free, {"traction": values()}, "slip", "free"]
            boundary[side] = "periodic" if periodic else kinds[draw.integers(5)]
    return boundary | {"bottom": values()}


@pytest.mark.parametrize("seed", range(16))
def test_in_any_mix_reactions_balance_and_every_way_to_solve_agrees(seed):
    draw, dim = np.random.default_rng(seed), 2 + seed % 2
    cells = draw.integers(7, 40 if dim == 2 else 14, dim)
    grid = Grid.graded(cells, cells / 20, ratio=1 if seed % 4 < 2 else 3)
    solver, boundary = Solver(grid, Material(2, 30)), drawn_boundary(draw, dim)
    weight, poke = draw.normal(size=(2, dim))
    loads = {
        "force": weight,
        "boundary": boundary,
        "point_forces": [(draw.random(dim) * grid.size, poke)],
    }
    solution = solver.solve(**loads, tol=1e-11)
    reactions = np.array([solution.reaction(side) for side in boundary])
    assert_allclose(
        reactions.sum(axis=0),
        -poke - weight * np.prod(grid.size),
        atol=1e-8 * np.abs(reactions).max(),
    )
    system = solver.assemble(**loads)
    x, failed = gmres(system.matrix, system.rhs, M=solver.aspreconditioner(), rtol=1e-12, maxiter=3)
    assert not failed
    assert_allclose(system.vector(solution), x, atol=1e-7 * np.abs(x).max())
    for found, right in zip(system.fields(x)[0], solution.displacement, strict=True):
        assert_allclose(found, right, atol=1e-8)
    assert solver.solve(**loads, start=solution).cycles == 0
    assert_allclose(
        solver.solve(**loads, start="fmg").p, solution.p, atol=1e-5 * np.abs(solution.p).max()
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_a_half_model_with_a_slip_side_is_the_whole_one(dim):
    def pressed(x, y, *z):
        return (x * np.exp(-9 * x**2), -1.0 * (np.abs(x) < 0.3), *[0] * len(z))

    sides, rest = (
        all_sides(dim, "free", bottom="fixed", top={"traction": pressed}),
        [12] * (dim - 1),
    )
    whole = solve(
        Grid.uniform((24, *rest), (2, 1, 1)[:dim], (-1, 0, 0)[:dim]),
        STOKES_LIKE,
        None,
        sides,
        1e-12,
    )
    half = solve(Grid.uniform((12, *rest)), STOKES_LIKE, None, sides | {"left": "slip"}, 1e-12)
    for part, both in zip(half.displacement, whole.displacement, strict=True):
        assert_allclose(part, both[12:], atol=1e-9)
    assert_allclose(half.stress(), whole.stress()[:, :, 12:], atol=1e-8)
    assert_allclose([2 * half.reaction("bottom")[1], whole.reaction("bottom")[1]], 0.6)


def test_periodic_flow_down_a_slope_is_a_parabola(tmp_path):
    grid = square_cells(8, 64)
    solve(
        grid, Material(2, np.inf), (3, -1), {"left": "periodic", "right": "periodic", "top": "free"}
    ).save(tmp_path / "a.npz")
    film = Solution.load(tmp_path / "a.npz")
    y = grid.centres[1]
    assert_allclose(film.displacement[0], np.tile(0.75 * y * (16 - y), (9, 1)), atol=0.003)
    assert_allclose(film.stress()[0, 1], np.tile(3 * (8 - y), (8, 1)), atol=1e-6)
    assert_allclose(film.reaction("bottom"), (-24, 8))
    assert_allclose(film.reaction("left"), -film.reaction("right"), atol=1e-6)
    assert_allclose(film.at([(0, 0), (1, 8)]), [(0, 0), (48, 0)], atol=0.02)


def test_a_floating_body_has_no_rigid_motion():
    grid, pinch = square_cells(41, 24), [((0.3, 0.2), (1, 0.5)), ((1.3, 0.7), (-1, -0.5))]
    found = solve(grid, STOKES_LIKE, None, "free", point_forces=pinch)
    u, v = found.displacement
    (_, y), (x, _) = grid.points(0), grid.points(1)
    totals = [
        np.trapezoid(u, axis=0),
        np.trapezoid(v),
        np.trapezoid(x * v).sum() - np.trapezoid(y * u, axis=0).sum(),
    ]
    assert_allclose([np.sum(total) for total in totals], 0, atol=1e-10)
    assert found.von_mises().max() > 1


@pytest.mark.parametrize(
    ("cells", "loads", "words"),
    [
        (
            (16, 8),
            {"force": (0, -3), "boundary": "free"},
            r"force of \(0, -6\) and a net moment of 0 ",
        ),
        (
            (16, 8),
            {"boundary": "free", "point_forces": [((0, 0), (1, 0)), ((0, 1), (-1, 0))]},
            r"force of \(0, 0\) and a net moment of 1 ",
        ),
        (
            (8, 8),
            {"force": (1, -1), "boundary": all_sides(2, "free", bottom="slip")},
            r"force of \(1, 0\)",
        ),
        (
            (8, 8),
            {"force": (0, -1), "boundary": all_sides(2, "free", bottom={"traction": (0, 0.999)})},
            r"force of \(0, -0.001\)",
        ),
        ((8, 8, 8), {"force": (0, 0, 2), "boundary": "periodic"}, r"force of \(0, 0, 2\)"),
        (
            (8, 8, 8),
            {"force": lambda x, y, z: (0, 0, y - 0.5), "boundary": "free"},
            r"moment of \(0.082\d*, 0, 0\)",
        ),
    ],
)
def test_unbalanced_loads_are_refused_with_what_is_left(cells, loads, words):
    with pytest.raises(InputError, match=words):
        solve(square_cells(*cells), STOKES_LIKE, **loads)


def patch(n):
    return 1.0 * (np.abs(np.arange(n) - n / 2 + 0.5) < 4)


@pytest.mark.parametrize(
    ("cells", "tractions"),
    [
        ((40, 4), {"right": lambda x, y: (y - 0.5, 0)}),
        ((160, 8), {"left": lambda x, y: (0.5 - y, 0), "right": lambda x, y: (1.2 * (y - 0.5), 0)}),
        ((64, 64), {"top": (0, -patch(64)), "bottom": (0, 1.01 * patch(64))}),
        ((16, 16), {"left": (0, -1), "right": (0, 1), "bottom": (-1.03, 0), "top": (1.03, 0)}),
    ],
)
def test_a_modest_imbalance_is_not_put_down_to_sampling(cells, tractions):
    loaded = {side: {"traction": values} for side, values in tractions.items()}
    with pytest.raises(InputError, match="do not balance"):
        solve(square_cells(*cells), STOKES_LIKE, None, all_sides(2, "free", **loaded))


def test_loads_that_balance_as_far_as_they_can_be_given_are_solved():
    far = Grid.uniform((30, 30), (0.1, 0.1), (1e4, 1e4))
    solve(far, STOKES_LIKE, (0, -10 / 3), all_sides(2, "free", bottom={"traction": (0, 0.3333333)}))
    end_shear = {
        "left": {"traction": lambda x, y: (72 * (0.5 - y), 1)},
        "right": {"traction": (0, -1)},
    }
    found = solve(square_cells(48, 8), STOKES_LIKE, None, all_sides(2, "free", **end_shear))
    assert_allclose(found.reaction("left"), (0, 1), atol=1e-9)
    assert not solve(far, STOKES_LIKE, None, {"traction": (0, 0)}).p.any()


@pytest.mark.parametrize(
    ("cells", "size", "boundary"),
    [
        ((64, 32), (1, 2e-4), {"left": {"traction": (1, 0)}, "right": "free"}),
        ((32, 128), (1, 0.01), {"left": "free", "right": "free", "top": (0, -1e-6)}),
        ((32, 64), (200, 1), all_sides(2, "free", left="fixed", right={"traction": (0, -1)})),
        ((8, 16, 8), (1, 0.01, 1), all_sides(3, "free", bottom="fixed", top=(0, -1e-6, 0))),
    ],
    ids=["channel", "pad", "beam", "plate"],
)
@pytest.mark.parametrize("smoother", ["star", "vanka"])
def test_flat_cells_beside_a_free_side(cells, size, boundary, smoother):
    patches = Method(cycle="F", prolongation="bilinear", krylov="fgmres", coarsest=6)
    method = patches if smoother == "vanka" else None
    solver = Solver(Grid.uniform(cells, size), material_of(0.5), method)
    found, system = solver.solve(None, boundary), solver.assemble(None, boundary)
    factors, x = splu(system.matrix.tocsc()), 0 * system.rhs
    by_strains = MixedOperator(system._equations.body)  # plain rows would leave 1e-5 in the beam
    for _ in range(6):
        x += factors.solve(system.rhs - by_strains @ x)
    missed = [
        np.abs(u - right).max()
        for u, right in zip(found.displacement, system.fields(x)[0], strict=True)
    ]
    assert max(missed) <= 1e-5 * max(np.abs(u).max() for u in found.displacement)
    assert found.cycles <= 30


def cycles_to_1e8(cells, boundary, nu):
    """Under noise, and under gravity. Where rounding stops the residual first, all cycles count."""
    grid, draw = square_cells(*cells), np.random.default_rng(0)
    solver, sides = Solver(grid, material_of(nu)), read_boundary(boundary, len(cells))[0]
    noise = [draw.normal(size=grid.shape(k)) for k in range(grid.dim)]
    for k in sides.periodic:
        ends = np.moveaxis(noise[k], k, 0)
        ends[0] = ends[-1] = 0
        noise[k] -= np.sum(noise[k]) / np.prod(cells)
    forces = [noise] if sides.periodic else [noise, np.eye(grid.dim)[1]]
    histories = [np.array(solver.solve(force, boundary).residuals) for force in forces]
    return max(np.sum(history[:-1] > 1e-8) for history in histories)


@pytest.mark.parametrize("nu", [0.3, 0.5])
@pytest.mark.parametrize(
    "cells",
    [(32, 32), (255, 255), (640, 32), (1300, 65), (32, 32, 32), (33, 33, 33), (160, 8, 8)],
    ids=str,
)
def test_cycle_counts(cells, nu):
    dim = len(cells)
    for kind in ("slip", "periodic"):
        assert cycles_to_1e8(cells, kind, nu) <= 8
    for boundary in ({"top": "free"}, all_sides(dim, "free", left="fixed")):
        assert cycles_to_1e8(cells, boundary, nu) <= {2: 11, 3: 15}[dim]


def test_a_slender_beam_converges_where_rounding_stops_its_residual():
    beam = solve(
        square_cells(3200, 32), material_of(0.5), (0, -1), all_sides(2, "free", left="fixed")
    )
    assert beam.residuals[-1] > 1e-6
    assert beam.error < 1e-5
    assert beam.at((100, 0.5))[1] == pytest.approx(-(100**4) / 8 * 12 / 4, rel=3e-3)
    assert_allclose(beam.reaction("left"), (0, 100), atol=1e-4)


def test_new_values_reuse_the_hierarchy_and_new_kinds_do_not():
    solver = Solver(square_cells(32, 32), STOKES_LIKE)
    solver.solve((0, 1), {"top": "free"})
    built = solver._hierarchies._kept
    solver.solve(None, {"top": {"traction": (1, 0)}, "left": (0.1, 0)})
    assert solver._hierarchies._kept is built
    assert_allclose(
        solver.solve((0, 1), "slip").p, solve(solver.grid, STOKES_LIKE, (0, 1), "slip").p
    )


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        ({"left": "periodic"}, "right must be periodic too"),
        ({"top": "slipp"}, "did you mean 'slip'"),
        ({"top": ("fre", 0)}, "give a value or 'free'"),
        ({"top": {"pressure": 1}}, "the one key 'traction'"),
        ({"top": {"traction": 1}}, "traction on the boundary's top side must give 2 components"),
        ({"top": {"traction": (0, np.ones(3))}}, r"traction.*shape \(8,\), not \(3,\)"),
    ],
)
def test_a_bad_side_is_named(boundary, words):
    with pytest.raises(InputError, match=words):
        solve(square_cells(8, 8), STOKES_LIKE, None, boundary)
