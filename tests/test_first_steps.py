"""Test what a newcomer with a scan tries first on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

SCAN = """
    material: {map: scan.tif, phases: {0..99: {mu: 1, lam: 1}, 100..255: {mu: 2, lam: 1}}}
    solver: {backend: sparse}
"""
PLAIN = "grid: {cells: [4, 4]}\nmaterial: {mu: 1, lam: 1}\nsolver: {backend: sparse}\n"
COMMANDS = pytest.mark.parametrize("command", ["solve", "homogenize"])


def layers(stiff_rows):
    return np.uint8(200) * (np.indices((4, 4))[0] < stiff_rows)


@pytest.fixture
def scan(bsr, write):
    """Return a problem in a folder of its own, whose images are not those of the current one."""
    Path("problem").mkdir()
    Path("slices").mkdir()
    for name in ("problem/scan.tif", "problem/other.tif"):
        tifffile.imwrite(name, layers(2))
    for name in ("other.tif", "slices/z0.tif", "slices/z1.tif"):
        tifffile.imwrite(name, layers(1))
    Image.fromarray(layers(1)).save("a.png")
    np.savez("other.npz", grey=layers(1))
    return write(SCAN, "problem/scan.yaml")


@COMMANDS
@pytest.mark.parametrize(
    "written",
    ["other.tif", "slices", "slices/z*.tif", "*.tif", "other.npz:grey", "200 * (x < 0.25)"],
)
def test_a_map_after_set_starts_at_the_current_folder(bsr, scan, command, written):
    cells = ["--set", "cells=[4, 4]"] * ("<" in written)
    printed = bsr(command, scan, "--set", f"map={written}", *cells, "--json")
    assert [phase["share"] for phase in json.loads(printed.stdout)["phases"]] == [0.75, 0.25]


def test_a_parameter_named_map_keeps_its_name(bsr, write, scan):
    write(scan.read_text() + "parameters: {map: 1}\nforce: [map, 0]", "problem/scan.yaml")
    printed = bsr("solve", scan, "--set", "map=0", "--set", "material.map=other.tif", "--json")
    found = json.loads(printed.stdout)
    assert (found["phases"][1]["share"], found["largest_displacement"]) == (0.25, [0, 0])


@COMMANDS
def test_refusals_give_advice_that_works(bsr, write, scan, command):
    def refusal(*arguments):
        return bsr(command, *arguments, status=2).stderr

    assert "starts at the current folder" in refusal(scan, "--set", "map=scan.tif")
    assert "has no phases" in refusal(write(PLAIN), "--set", "map=other.tif")
    assert "edit the file" in refusal(scan, "--set", "phases={0: void}")
    assert "is an input" in refusal(scan, "--set", "map=a.png", "--out", "a.png")
    assert "set twice; keep one" in refusal(scan, "--set", "N=48", "--set", "N=16")
    assert all("material.map" in refusal(name) for name in ("other.tif", "slices"))


def test_a_config_may_sweep_what_is_set_twice(bsr, write):
    config = write("experiments: [{name: a, kind: lfa}]")
    assert "give a list" in bsr("run", config, "--set", "N=4", "--set", "N=8", status=2).stderr


def test_a_file_without_a_load_gets_a_warning(bsr, write, scan):
    assert "`bsr homogenize`" in bsr("solve", scan).stderr
    said = bsr("solve", write(PLAIN)).stderr
    assert "nothing loads" in said
    assert "homogenize" not in said
    for load in ("force=[1, 0]", "point_forces=[{at: [0, 0.5], force: [1, 0]}]"):
        assert "nothing loads" not in bsr("solve", write(PLAIN), "--set", load).stderr


@pytest.mark.parametrize(
    ("written", "meant", "words"),
    [
        ("map: ''", "map: scan.tif", "no images are found at ''"),
        ("map: slice, crop: [[0, 2], [0, 2]]", "map: scan.tif", "no images are found at 'slice'"),
        ("0.. 99", "0..99", "write 0..99"),
        ("coarsening: three", "backend: sparse", "use 2, 3 or 'aggregation'"),
    ],
)
def test_a_slip_in_typing_is_named(bsr, write, scan, written, meant, words):
    path = write(SCAN.replace(meant, written), "problem/scan.yaml")
    assert words in bsr("solve", path, status=2).stderr
