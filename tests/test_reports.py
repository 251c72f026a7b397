"""Users' text stays text in every output, and every layout draws."""

import csv
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
import yaml

from bsr_cli.report import tables
from bsr_cli.report.files import file_stem

NASTY = r"=1+1 ../<script>alert(1)</script> 5% a_b *c* | $x^{ $ \input{z} # & ~ [é ν 漢]"
TABLE = tables.Table(NASTY, [NASTY, "value"], [[NASTY, "-0.5"], ["[a]", "@b"]], 1, [NASTY])


def test_names_stay_inside_the_folder_and_text_stays_text_in_the_page(bsr, write, tmp_path):
    experiment = {"name": NASTY, "title": NASTY, "note": NASTY, "kind": "lfa", "gamma": [1, 2]}
    bsr("run", write(yaml.safe_dump({"title": NASTY, "experiments": [experiment]})), "--out", "a/b")
    assert {path.parent for path in tmp_path.rglob("*.p[nd][gf]")} == {tmp_path / "a" / "b"}

    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(Path("a/b/report.html").read_text(encoding="utf-8"))
    assert "script" not in dict(tags)
    assert texts.count(NASTY) == 5
    links = [attributes.get("src") or attributes.get("href") for _, attributes in tags]
    assert all(link.startswith(("data:", "#")) for link in links if link)


def test_file_names_are_plain_and_distinct():
    names = ["a/b", "a-b", "a b", "..", ".", "CON", "漢", "字", "x" * 200, "x" * 199]
    stems = list(map(file_stem, names))
    assert len(set(stems)) == len(names)
    assert all(
        stem.isascii() and stem[0].isalnum() and "/" not in stem and len(stem) < 100
        for stem in stems
    )
    assert file_stem("table-1") == "table-1"


def test_csv_keeps_numbers_and_defuses_formulas():
    rows = list(csv.reader(tables.as_csv(TABLE).splitlines()))
    assert rows[1] == ["'" + NASTY.replace("ν", "nu"), "-0.5"]
    assert rows[2] == ["[a]", "'@b"]


def test_markdown_keeps_its_columns():
    text = tables.as_markdown(TABLE)
    assert "<" not in text
    assert r"\$x^{ \$" in text
    rows = [line for line in text.splitlines() if line.startswith("|")]
    assert [row.replace(r"\|", "").count("|") for row in rows] == [3] * 4


def test_latex_has_no_command_of_the_users():
    text = tables.as_latex(TABLE)
    assert r"\input" not in text
    assert r"5\% a\_b" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(root, tmp_path):
    committed = [path.read_text(encoding="utf-8") for path in root.glob("results/*/*.tex")]
    body = "\\clearpage\n".join([tables.as_latex(TABLE), *committed])
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", encoding="utf-8"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert run.returncode == 0, run.stdout[-2000:]


@pytest.mark.parametrize(
    ("settings", "header"),
    [
        ("kind: lfa", "factor"),
        ("kind: lfa, smoother: [mass, vanka]", "smoother,factor"),
        ("kind: lfa, omega: [0.8, 0.9, 1], nu: [0, 0.3, 0.5]", "omega,nu,factor"),
        (
            "kind: lfa, coupled: [{smoother: mass}, {stencil: [0.25, 0, 0], omega: 1}]",
            "smoother,stencil,omega,factor",
        ),
        (
            "kind: multigrid, smoother: [mass, vanka], gamma: [1, 2]",
            "smoother,value,gamma = 1,gamma = 2",
        ),
        ("kind: multigrid, cycle: [V(1,1), V(2,0)], predict: yes", "cycle,predicted,factor,cycles"),
        ("kind: multigrid, seed: {from: 1, to: 15, step: 1}", "seed,factor,cycles"),
        ("kind: multigrid, N: [4, 8], table: {rows: N, values: cycles}", "N,cycles"),
        ("kind: accuracy", "error u,error v,error p"),
        ("kind: accuracy, N: [4, 8], max_cycles: 1", "N,error u,error v,error p"),
    ],
)
def test_any_sweep_gets_a_sensible_table_and_a_plot(bsr, write, settings, header):
    bsr(
        "run",
        write(
            "defaults: {N: 8, backend: sparse, frequencies: 8}\n"
            f"experiments: [{{name: a, {settings}}}]"
        ),
        "--out",
        ".",
    )
    assert Path("a.csv").read_text().splitlines()[0] == header
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
