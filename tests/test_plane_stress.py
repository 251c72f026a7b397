"""Plane stress, from Python, from problem files and in experiments."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLRectilinearGridReader

from bsr_cli import FourierAnalysis, Grid, InputError, Material, Method, Solution, solve
from bsr_cli.config.experiment import read_config
from bsr_cli.multigrid import resources

GRID = Grid.uniform((8, 6), (2, 1))
HOLE = np.zeros(GRID.cells, bool)
HOLE[3:5, 2:4] = True
SHEET = """
grid: {cells: [4, 4]}
material: {young: 10, nu: 0.25, plane: stress}
boundary: {left: slip, bottom: slip, top: free, right: {traction: [2, 0]}}
probes: [[1, 1]]
"""
LAYERS = SHEET.replace(
    "young: 10, nu: 0.25", "map: y > 0.5, phases: {0: {young: 10, nu: 0.25}, 1: {mu: 4, lam: 4}}"
)
IN_STRESS, IN_STRAIN = (0.2, -0.05), (0.2 * (1 - 0.25**2), -0.05 * (1 + 0.25))


@pytest.fixture(autouse=True)
def on_the_kernels(monkeypatch):
    """The kernels know nothing of plane stress, so none needs compiling here."""
    monkeypatch.setattr(resources, "COMPILER_SECONDS", np.inf)


def pulled(material, along_x, along_y=0):
    sides = {"right": {"traction": (along_x, 0)}, "top": {"traction": (0, along_y)}}
    return solve(GRID, material, boundary={"left": "slip", "bottom": "slip"} | sides, tol=1e-11)


@pytest.mark.parametrize("nu", [-0.6, 0, 0.3, 0.5])
def test_tension_gives_youngs_modulus_and_the_poisson_ratio(nu):
    solution = pulled(Material.from_young(50, nu).plane_stress(), 2)
    assert_allclose(solution.at([2, 1]), [2 * 2 / 50, -nu * 2 / 50], atol=1e-10)
    assert_allclose(solution.von_mises(), 2, rtol=1e-8)


@pytest.mark.parametrize(("a", "b"), [(3, 3), (3, -3), (3, 1)])
def test_von_mises_of_a_biaxial_stress(a, b):
    solution = pulled(Material.from_young(50, 0.4).plane_stress(), a, b)
    assert_allclose(solution.von_mises(), np.sqrt(a * a - a * b + b * b), rtol=1e-8)


def test_a_thin_plate_in_3d_agrees():
    material = Material.from_young(lambda x, y, *_: 1 + x * y, 0.45)
    sides = {"left": "slip", "bottom": "slip", "top": "free", "right": "free"}
    flat = solve(GRID, material.plane_stress(), (1, 0), sides)
    plate = solve(
        Grid.uniform((8, 6, 2), (2, 1, 0.01)),
        material,
        (1, 0, 0),
        sides | {"back": "slip", "front": "free"},
    )
    for ours, theirs in (
        (flat.displacement[0], plate.displacement[0]),
        (flat.von_mises(), plate.von_mises()),
        (flat.p, plate.p),
    ):
        assert_allclose(ours, theirs[..., 0], atol=2e-4 * abs(ours).max())


@pytest.mark.parametrize(
    "material",
    [
        Material.from_young(6, 0.5),
        Material.from_young(np.where(HOLE, 0, 6), np.where(HOLE, np.nan, 0.5), void=HOLE),
        Material(2, np.inf, void=lambda x, y: x < 0.5),
        Material(np.full(GRID.cells, 2), lambda x, y: np.inf + x),
        Material.from_young(lambda x, y: 6 + 0 * x, 0.5, void=HOLE),
        Material.from_phases(HOLE, {0: Material(2, np.inf), 1: "void"}),
    ],
)
def test_every_form_of_material_gets_the_lambda_of_a_plate_once(material):
    plate = material.plane_stress()
    found = plate.plane_stress().on(GRID)
    assert found.is_plane_stress
    assert not material.is_plane_stress
    assert_array_equal(found.void, material.on(GRID).void)
    assert_allclose(found.lam, np.where(found.void, 0, 4))
    assert found == material.on(GRID).plane_stress().on(GRID)


def test_the_flag_is_kept_and_compared():
    plate = Material(1, 0).plane_stress()
    assert plate.lam == 0
    assert plate != Material(1, 0)
    assert plate == pickle.loads(pickle.dumps(plate)) == eval(repr(plate))
    assert replace(plate, void=HOLE) == Material(1, 0, void=HOLE).plane_stress()
    phases = Material.from_phases(HOLE, {0: plate, 1: "void"})
    assert phases.on(GRID) == replace(plate, void=HOLE).on(GRID)
    assert pickle.loads(pickle.dumps(Material(np.hypot, 0).plane_stress())).on(GRID).is_plane_stress


def test_what_cannot_be_in_plane_stress_is_refused():
    plate = Material(1, 1).plane_stress()
    with pytest.raises(InputError, match="phase 1 is in plane stress, but 0 is not"):
        Material.from_phases(HOLE, {0: Material(1, 1), 1: plate})
    with pytest.raises(InputError, match="plane stress is for 2D"):
        solve(Grid.uniform((2, 2, 2)), plate)
    with pytest.raises(InputError, match="plane stress is for 2D"):
        FourierAnalysis(Method(), plate, dim=3)
    with pytest.raises(InputError, match=r"-2 mu / 3 in plane stress, not -0\.8"):
        Material(1, -0.8).plane_stress()
    with pytest.raises(InputError, match="at most 2 mu"):
        replace(plate, lam=np.inf)


@pytest.mark.parametrize("void", [False, HOLE])
def test_a_saved_solution_stays_in_plane_stress(tmp_path, void):
    solution = pulled(Material.from_young(50, 0.3, void=void).plane_stress(), 2)
    solution.save(tmp_path / "a.npz")
    loaded = Solution.load(tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["format"] == 3
    assert loaded.material == solution.material
    assert_array_equal(loaded.von_mises(), solution.von_mises())


def test_vtk_has_no_stress_out_of_the_plane_and_the_true_poisson_ratio(tmp_path):
    material = Material.from_young(50, 0.3, void=lambda x, y: y > 0.5).plane_stress()
    sides = {"left": "slip", "bottom": "slip", "top": "free", "right": (0.08, "free")}
    solve(GRID, material, boundary=sides, tol=1e-11).save(tmp_path / "a.vtr")
    reader = vtkXMLRectilinearGridReader()
    reader.SetFileName(str(tmp_path / "a.vtr"))
    reader.Update()

    def in_cells(name):
        return vtk_to_numpy(reader.GetOutput().GetCellData().GetArray(name))

    solid = 1 - in_cells("void")
    assert not in_cells("stress_zz").any()
    assert not in_cells("stress")[:, 8].any()
    for name, value in (("nu", 0.3), ("strain_zz", -0.3 * 0.04), ("von_mises", 2)):
        assert_allclose(in_cells(name), value * solid, rtol=1e-6)
    assert_array_equal(in_cells("strain")[:, 8], in_cells("strain_zz"))


@pytest.mark.parametrize(
    ("text", "changes", "plane", "moved"),
    [
        (SHEET, [], "stress", IN_STRESS),
        (SHEET, ["plane=strain"], "strain", IN_STRAIN),
        (SHEET, ["young=20"], "stress", (0.1, -0.025)),
        (SHEET.replace(", plane: stress", ""), ["plane=Stress"], "stress", IN_STRESS),
        (LAYERS.replace(", plane: stress", ""), ["plane=stress"], "stress", IN_STRESS),
        (SHEET.replace("[2,", "[stress,") + "parameters: {stress: 2}", [], "stress", IN_STRESS),
        (
            SHEET.replace("[2,", "[plane,") + "parameters: {plane: 1, strain: 1}",
            ["plane=2", "material.plane=strain"],
            "strain",
            IN_STRAIN,
        ),
    ],
)
def test_a_problem_file(bsr, write, text, changes, plane, moved):
    options = (word for change in changes for word in ("--set", change))
    found = json.loads(bsr("solve", write(text), "--json", *options).stdout)
    assert found["plane"] == plane
    assert_allclose(found["probes"][0]["displacement"], moved, rtol=1e-6)
    for phase in found.get("phases", ()):
        assert_allclose(phase["von_mises_99"], 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHEET.replace("stress", "stres"), "2: plane: unknown value 'stres'; did you mean"),
        (LAYERS.replace("mu: 4", "plane: stress, mu: 4"), "2: plane: is the same for all phases"),
        ("grid: {cells: [2, 2, 2]}\nmaterial:\n  mu: 1\n  lam: 1\n  plane: stress", "5: plane s"),
    ],
)
def test_a_fault_in_a_file_names_its_line(bsr, write, text, message):
    assert f"config.yaml:{message}" in bsr("solve", write(text), status=2).stderr


@pytest.mark.parametrize(
    ("parameters", "key"), [("", "plane"), ("parameters: {plane: 1}", "material.plane")]
)
def test_an_experiment_sweeps_it(bsr, write, cases_in, parameters, key):
    write(SHEET + parameters, "sheet.yaml")
    keys = f"kind: multigrid, plot: false, problem: sheet.yaml, {key}: [strain, stress]"
    config = write(f"experiments: [{{name: a, {keys}{', plane: 7' * bool(parameters)}}}]")
    cases = read_config(config).experiments[0].cases
    assert [case.material().is_plane_stress for case in cases] == [False, True]
    assert [case.parameters["plane"] for case in cases if parameters] == [7, 7] * bool(parameters)
    bsr("run", config, "--out", "out")
    assert [case["parameters"][key] for case in cases_in("out")] == ["strain", "stress"]


def test_the_built_in_problem_has_no_plane_stress(write):
    with pytest.raises(InputError, match="1: plane stress is for a problem file"):
        read_config(write("experiments: [{name: a, kind: multigrid, plane: stress}]"))
