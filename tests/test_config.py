"""Test configs as people save and type them, sweeps, and the messages for mistakes."""

import json
import subprocess
import sys

import jsonschema
import pytest
import yaml

from bsr_cli import InputError
from bsr_cli.config.experiment import read_config
from bsr_cli.config.schema import config_schema

CLEAN = """\
# Größe
defaults:
  epsilon: 1
  nu: [0.45, 0.3]
experiments:
  - name: trial
    kind: multigrid
    N: 64
    smoother: [jacobi, mass]
    cycle: W
    gamma: 2
    omega: 0.75
    tol: 0.0000000001
"""


def parameters(path, *overrides):
    return [case.parameters for e in read_config(path, overrides).experiments for case in e.cases]


def values_of(keys, path, *overrides):
    return [tuple(map(case.get, keys.split())) for case in parameters(path, *overrides)]


def experiment(body, kind="multigrid"):
    return f"experiments:\n  - name: a\n    kind: {kind}\n    " + body.replace("\n", "\n    ")


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
def test_any_encoding(write, encoding):
    assert parameters(write(CLEAN.encode(encoding), "other.yaml")) == parameters(write(CLEAN))


def test_greek_keys_in_a_greek_code_page(write):
    greek = CLEAN.replace("Größe", "").replace("nu:", "ν:").replace("gamma", "γ").encode("cp1253")
    assert parameters(write(greek, "other.yaml")) == parameters(write(CLEAN))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\t\n"),
        ("N: 64", "N:\t64"),
        ("N: 64", "N:\xa064"),
        ("0.0000000001", "1e-10"),
        ("0.0000000001", "'1.0E−10'"),
        ("0.75", "3/4"),
        ("64", "64.0"),
        ("64", "064"),
        ("N:", "n:"),
        ("kind: multigrid", "KIND: MultiGrid"),
        ("epsilon", "ε"),
        ("nu:", "ν:"),
        ("gamma", "γ"),
        ("[jacobi, mass]", "[J-IBSR, q_ibsr]"),
        ("[0.45, 0.3]", "[0.45,0.3]"),
        ("W\n    gamma: 2", "w(1, 1)"),
        ("W\n    gamma: 2", "[W(1,1)]"),
        ("cycle: W\n    gamma: 2", "<<: {cycle: W(1,1), N: 8}"),
        ("cycle: W", "<<: [&first {cycle: W}, {cycle: V}, *first]"),
        ("defaults:", "---\ndefaults:"),
    ],
)
def test_any_way_of_typing(write, clean, typed):
    other = write(CLEAN.replace(clean, typed).encode(), "other.yaml")
    assert parameters(other) == parameters(write(CLEAN))


@pytest.mark.parametrize(
    ("body", "keys", "expected"),
    [
        ("N: [8, 16]\ngamma: [1,3]", "N pre post", [(8, 1, 0), (8, 1, 2), (16, 1, 0), (16, 1, 2)]),
        ("cycle: [V(1,1), W(2,0)]", "cycle pre post", [("V", 1, 1), ("W", 2, 0)]),
        ("coupled: {N: [8, 16], nu: [0.1, 0.2]}", "N nu", [(8, 0.1), (16, 0.2)]),
        (
            "coupled: [{smoother: J-BSR}, {stencil: [1, 0, 0]}]",
            "smoother schur",
            [("jacobi", "exact"), ("custom", "jacobi")],
        ),
        ("stencil: [[1, 0, 0], [2, 0, 0]]", "stencil", [((1, 0, 0),), ((2, 0, 0),)]),
        ("omega: {from: 0.1, to: 0.3, step: 0.1}", "omega", [(0.1,), (0.2,), (0.3,)]),
        ("nu: {from: -0.1, to: 0.1, count: 3}", "nu", [(-0.1,), (0,), (0.1,)]),
        ("N: {from: 8, to: 40, factor: 2}", "N", [(8,), (16,), (32,)]),
        ("epsilon: [1,10,100]\nnu: 0.25", "epsilon lambda", [(1, 1), (10, 1), (100, 1)]),
        ("nodes: [[0, 1, 3], [0, 1, 2], [0, 2, 3]]", "dim", [(3,)]),
    ],
)
def test_sweeps(write, body, keys, expected):
    assert values_of(keys, write(experiment(body))) == expected


def test_later_layers_win(write):
    path = write(
        "defaults: {gamma: [3, 4], N: [8, 16], smoother: mass}\n"
        + experiment("cycle: V(2,0)\nstencil: [1, 0, 0]")
    )
    assert values_of("N pre post", path) == [(8, 2, 0), (16, 2, 0)]
    found = values_of("N pre post smoother stencil", path, "N=32", "γ=2", "smoother=V-BSR")
    assert found == [(32, 1, 1, "vanka", None)]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (experiment("smother: vanka"), 4, "unknown key 'smother'; did you mean 'smoother'"),
        (experiment("smoother: vanca"), 4, "smoother: unknown value 'vanca'; did you mean 'vanka'"),
        (experiment("nu:\n  - 0.3\n  - 0.6"), 6, "nu must be above -1 and at most 0.5"),
        (experiment("cycle: two-grid\nN: [32, 33]"), 5, "N must be even"),
        (experiment("N: 6.5"), 4, "N: must be a whole number"),
        (experiment("N:"), 4, "N: has no value"),
        (experiment("N: []"), 4, "the list is empty"),
        (experiment("nu: [0,45]"), 4, "write 0.45 for one number"),
        (experiment("omega: [0,8, 0,9]"), 4, "write 0.8 for one number"),
        (experiment("nu: 0,45"), 4, "as 0.45"),
        (experiment("nu: .nan"), 4, "not a number"),
        (experiment("nu: 0.3\nν: 0.4"), 5, "the key 'nu' is also at"),
        (experiment("gamma: 2\ncycle: V(2,2)"), 5, "clashes with gamma"),
        (experiment("smoother: J-BSR\nschur: jacobi"), 5, "clashes with smoother"),
        (experiment("stencil: [0.1, 0.2, 0]"), 4, "symbol must be positive"),
        (experiment("nodes: [[0, 2, 1], [0, 1, 2]]"), 4, "must increase"),
        (experiment("N: 8", kind="lfa"), 4, "N does not apply to kind lfa"),
        (experiment("coupled: {N: [8, 16], nu: [0, 0.1, 0.2]}"), 4, "N has 2 values"),
        (experiment("N: {from: 8, to: 4, step: 1}"), 4, "never gets from 8 to 4"),
        (experiment("table: {rows: smother}"), 4, "did you mean 'smoother'"),
        (experiment("expect: {where: {N: 8}, factor: 0.1}"), 4, "no case has N = 8"),
        (experiment("expect: {factor: [0.1, 0.2]}"), 4, "has 2 values"),
        (experiment("expect: {tolerance: 1}"), 4, "expects nothing"),
        (experiment("N: !!python/object/apply:os.getcwd []"), 4, "tag"),
        (experiment("N: &a [*a]"), 4, "no complete &a"),
        (experiment("N: [8, 16\nnu: 0.3"), 5, "not valid YAML"),
        (experiment("N: 8\n") + "\n  - {name: A, kind: lfa}", 6, "rename one"),
        (experiment("N: 8") + "\n---\na: 1", 6, "second document"),
        ("experiments:\n\t- name: a", 2, "indent with spaces"),
        ("experiments:\n  - name: a", 2, "'kind' is missing"),
        ("format: 2\nexperiments: []", 1, "format"),
    ],
)
def test_a_mistake_names_its_line_and_its_fix(write, text, line, words):
    path = write(text.encode())
    with pytest.raises(InputError) as caught:
        read_config(path)
    assert str(caught.value).startswith(f"{path}:{line}: ")
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "empty"), (b"# nothing\n", "empty"), (b"\x89PNG\0\0", "not a text file")],
)
def test_a_file_that_is_no_config(bsr, write, content, words):
    assert words in bsr("run", write(content), status=2).stderr


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(20)
)
THOUSAND = "{from: 1, to: 1000, step: 1}"


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 2**21, "limit of 1 MiB"),
        (LAUGHS, "aliases expand"),
        ("a: " + "[" * 500_000, "nest"),
        (experiment("seed: {from: 0, to: 1e15, step: 1}"), "limit of 100,000"),
        (
            experiment(f"seed: {THOUSAND}\nepsilon: {THOUSAND}\nmax_cycles: {THOUSAND}"),
            "1,000,000,000 cases",
        ),
    ],
    ids=["size", "aliases", "depth", "range", "product"],
)
def test_limits_refuse_within_a_cap_on_memory_and_time(write, tmp_path, text, words):
    capped = 'ulimit -v 2000000 -t 10; OPENBLAS_NUM_THREADS=1 exec "$1" -m bsr_cli run "$2"'
    command = ["bash", "-c", capped, "-", sys.executable, write(text.encode())]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert run.returncode == 2
    assert words in run.stderr


def test_the_schema_is_current_and_tells_right_from_wrong(root):
    schema = config_schema()
    assert json.loads((root / "configs" / "schema.json").read_bytes()) == schema
    for name in ("tables", "findings", "design", "beyond", "rivals", "rubber"):
        text = (root / "configs" / f"{name}.yaml").read_text(encoding="utf-8")
        jsonschema.validate(yaml.safe_load(text), schema)
    for mistake in (
        "smother: vanka",
        "smoother: vanca",
        "N: many",
        "cycle: X",
        "table: {row: N}",
        "table: {digits: 99}",
        "N: {from: 1, to: 2, count: -3}",
    ):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(yaml.safe_load(experiment(mistake)), schema)
    with pytest.raises(jsonschema.ValidationError, match="7"):
        jsonschema.validate(yaml.safe_load(experiment("N: 8")) | {"format": 7}, schema)
