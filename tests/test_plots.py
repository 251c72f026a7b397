"""Test what each kind of plot draws, by reading it back from matplotlib's own artists."""

import math
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from PIL import Image

from bsr_cli import FourierAnalysis, InputError, Method, run
from bsr_cli.report.drawing import fourier, plots

DEFAULTS = {"N": 8, "backend": "sparse", "frequencies": 4}


@pytest.fixture
def figures(monkeypatch):
    """Collect every figure that is drawn."""
    drawn = []
    for module, name in ((plots, "draw_chart"), (fourier, "draw_analyses")):
        draw = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, draw=draw: drawn.append(draw(*given)))
    return drawn


@pytest.fixture
def plot(figures, tmp_path):
    """Return a function that runs an experiment, and gives its figure and its rows."""

    def plotted(settings, formats="png"):
        experiment = {"name": "a"} | yaml.safe_load(f"{{{settings}}}")
        defaults = DEFAULTS | {"plot": {"formats": formats}}
        rows = run({"defaults": defaults, "experiments": [experiment]}, tmp_path)
        return figures[-1], rows

    return plotted


def curves(axes):
    return {line.get_label(): line for line in axes.get_lines() if line.get_label()[0] != "_"}


def labels(axes):
    return axes.get_xlabel(), axes.get_ylabel()


def scales(axes):
    return axes.get_xscale(), axes.get_yscale()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def column(rows, name, **where):
    return [row[name] for row in rows if where.items() <= row.items()]


def test_each_curve_has_its_own_values_and_only_predictions_are_dashed(plot):
    figure, rows = plot(
        "kind: multigrid, smoother: [mass, vanka], gamma: [3, 1, 2], nu: [0.3, 0.5], predict: true"
    )
    assert [axes.get_title() for axes in figure.axes] == ["ν = 0.3", "ν = 0.5"]
    rows.sort(key=lambda row: row["gamma"])
    for axes, nu in zip(figure.axes, (0.3, 0.5), strict=True):
        assert (axes.get_xlabel(), *scales(axes)) == ("γ", "linear", "linear")
        for name, smoother in (("Q-IBSR", "mass"), ("V-IBSR", "vanka")):
            measured = curves(axes)[f"{name}, factor"]
            predicted = curves(axes)[f"{name}, predicted (two-grid)"]
            assert (measured.get_linestyle(), predicted.get_linestyle()) == ("-", "--")
            assert measured.get_color() == predicted.get_color()
            for line, value in ((measured, "factor"), (predicted, "predicted")):
                assert list(line.get_xdata()) == [1, 2, 3]
                assert list(line.get_ydata()) == column(rows, value, nu=nu, smoother=smoother)
    assert figure.axes[0].get_ylabel() == "factor"
    shown = dict(zip(legend(figure), figure.legends[0].get_lines(), strict=True))
    for label, line in curves(figure.axes[0]).items():
        assert shown[label].get_color() == line.get_color()
        assert shown[label].get_linestyle() == line.get_linestyle()


def test_an_analysis_is_dashed_a_line_marks_one_and_a_wild_factor_is_marked_at_the_top(plot):
    figure, rows = plot("kind: lfa, omega: [0.5, 1, 4], gamma: 2")
    (axes,) = figure.axes
    curve, one = axes.get_lines()
    assert (curve.get_linestyle(), list(curve.get_ydata())) == ("--", column(rows, "factor"))
    assert list(one.get_ydata()) == [1, 1]
    assert 1 < axes.get_ylim()[1] < 2 < rows[-1]["factor"]
    assert_allclose(axes.collections[0].get_offsets(), [[4, axes.get_ylim()[1]]])


@pytest.mark.parametrize(
    ("layout", "x", "y"),
    [
        ("{}", None, "residuals"),
        ("{x: work}", "work_history", "residuals"),
        ("{x: seconds, values: errors}", "seconds_history", "error_history"),
    ],
)
def test_histories(plot, layout, x, y):
    figure, rows = plot(f"kind: multigrid, N: [8, 12], errors: true, timed: true, plot: {layout}")
    (axes,) = figure.axes
    assert axes.get_yscale() == "log"
    assert axes.get_xlabel().startswith(x.split("_")[0] if x else "cycle")
    assert y[:5] in axes.get_ylabel()
    for row in rows:
        line = curves(axes)[f"N = {row['N']}"]
        assert tuple(line.get_ydata()) == row[y]
        assert list(line.get_xdata()) == list(row[x] if x else range(row["cycles"] + 1))


def test_a_slow_run_leaves_room_for_a_divergence_which_is_marked(plot):
    figure, rows = plot("kind: multigrid, omega: [0.03, 3], plot: {values: residuals}")
    assert column(rows, "status") == ["max_cycles", "diverged"]
    (axes,) = figure.axes
    end = rows[1]["cycles"], rows[1]["residuals"][-1]
    assert tuple(curves(axes)["diverged"].get_xydata()[0]) == end
    assert (axes.transData - axes.transAxes).transform(end)[0] > 0.3 > 5 * end[0] / 200
    assert "out of cycles" in legend(figure)


def test_errors_are_logarithmic_beside_their_order_and_v_does_not_hide_u(plot):
    figure, rows = plot("kind: accuracy, N: [4, 8, 16]")
    (axes,) = figure.axes
    assert scales(axes) == ("log", "log")
    lines = curves(axes)
    for field in "uvp":
        assert list(lines[f"error {field}"].get_ydata()) == column(rows, f"error_{field}")
    assert_allclose(np.diff(np.log2(lines["order 2"].get_ydata())), -2)
    assert lines["error u"].get_linewidth() > 2 * lines["error v"].get_linewidth()
    assert lines["error u"].get_markersize() > lines["error v"].get_markersize() + 2


def test_errors_against_seconds(plot):
    figure, rows = plot("kind: accuracy, N: [4, 8], timed: true, plot: {x: seconds}")
    line = curves(figure.axes[0])["error p"]
    assert line.get_xydata().tolist() == [[row["seconds"], row["error_p"]] for row in rows]


@pytest.mark.parametrize(
    ("sweep", "ticks"),
    [
        ("nu: [0.499, 0.49999, 0.4999999]", ["0.499", "0.49999", "0.4999999"]),
        ("nu: [0.3, 0.499, 0.5]", ["0.3", "0.499", "0.5"]),
        ("lambda: [0, 1000, inf]", ["0", "1000", "∞"]),
        ("lambda: [1, 1000, inf]", ["1", "1000", "∞"]),
    ],
)
def test_points_near_incompressibility_are_spread_out(plot, sweep, ticks):
    (axes,) = plot(f"kind: lfa, {sweep}")[0].axes
    across = (axes.transData - axes.transAxes).transform(axes.get_lines()[0].get_xydata())[:, 0]
    assert np.all(np.diff([0, *across, 1]) > [0, 0.3, 0.3, 0])
    assert [label.get_text() for label in axes.get_xticklabels()] == ticks


def test_names_along_the_axis(plot):
    figure, rows = plot("kind: lfa, smoother: [vanka, mass], prolongation: [paper, bilinear]")
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["V-BSR", "Q-BSR"]
    left, right = (curves(axes)[f"prolongation = {name}"] for name in ("paper", "bilinear"))
    assert list(right.get_ydata()) == column(rows, "factor", prolongation="bilinear")
    assert list(np.rint(right.get_xdata())) == [0, 1]
    assert np.all(left.get_xdata() < right.get_xdata())


def test_a_heat_map(plot):
    figure, rows = plot(
        "kind: lfa, omega: [0.7, 0.8, 0.9, 1], schur_omega: [1, 0.8, 0.6], schur_sweeps: 1"
    )
    axes, bar = figure.axes
    expected = [column(rows, "factor", schur_omega=y) for y in (0.6, 0.8, 1)]
    assert axes.images[0].get_array().tolist() == expected
    assert [label.get_text() for label in axes.get_yticklabels()] == ["0.6", "0.8", "1"]
    assert (*labels(axes), bar.get_ylabel()) == ("ω", r"$\omega_J$", "factor")
    x, y = axes.get_lines()[0].get_xydata()[0].astype(int)
    assert expected[y][x] == np.min(expected)


def test_the_picture_of_an_analysis(plot):
    figure, (row,) = plot("kind: lfa, smoother: jacobi, gamma: 2")
    by_title = {axes.get_title()[:4]: axes for axes in figure.get_axes()}
    amplification = by_title["Ampl"].images[0].get_array()
    assert (amplification[0, 0], amplification.max()) == pytest.approx((0.6, 1), abs=1e-3)
    spectrum = by_title["Spec"].get_lines()[0].get_xydata()
    assert np.hypot(*spectrum.T).max() == pytest.approx(row["factor"])
    assert spectrum[:, 0].max() == pytest.approx(row["factor"])  # a square, and so on the real axis
    for label, power in (("smoothing", 1), ("2 grids, γ = 2", 2)):
        line = curves(by_title["Fact"])[label]
        omega = line.get_xdata()[4]
        assert line.is_dashed()
        assert line.get_ydata()[4] == pytest.approx((1 - omega / 2) ** power, abs=0.01)
    assert (
        FourierAnalysis(Method(smoother="J-BSR")).omega
        == curves(by_title["Fact"])["ω = 0.8"].get_xdata()[0]
    )


def test_a_crowd_of_curves_keeps_every_point(plot):
    figure, rows = plot(
        "kind: lfa, gamma: [1, 2], omega: {from: 0.5, to: 1, count: 15}, plot: {x: gamma}"
    )
    heights = figure.axes[0].get_lines()[0].get_ydata()
    assert sorted(y for y in heights if not math.isnan(y)) == sorted(column(rows, "factor"))


def test_the_look_can_be_set_and_matplotlib_is_left_as_it_was(plot, tmp_path):
    before = dict(mpl.rcParams)
    figure, _ = plot(
        "kind: lfa, gamma: [1, 2], smoother: [mass, vanka], plot: {title: none, size: [10cm, 3], "
        "font: serif, font_size: 11, x_label: steps, y_label: '$5 a_b', x_limits: [0.5, 4], "
        "y_limits: [0.01, 2], x_scale: log, y_scale: log, names: {V-BSR: _best}}",
        formats=["svg", "png"],
    )
    (axes,) = figure.axes
    assert (figure.get_suptitle(), *labels(axes)) == ("", "steps", r"\$5 a_b")
    assert (axes.get_xlim(), axes.get_ylim()) == ((0.5, 4), (0.01, 2))
    assert scales(axes) == ("log", "log")
    assert (axes.xaxis.label.get_fontsize(), axes.xaxis.label.get_fontname()) == (11, "STIXGeneral")
    assert legend(figure) == ["Q-BSR", "_best"]
    with Image.open(tmp_path / "a.png") as image:
        assert image.size == (int(150 * 10 / 2.54), 450)
    assert (tmp_path / "a.svg").exists()
    assert not (tmp_path / "a.pdf").exists()
    assert dict(mpl.rcParams) == before


def test_names_in_order_and_a_format_that_is_dropped(plot, tmp_path):
    sweep = "kind: lfa, gamma: [1, 2], smoother: [mass, vanka], title: Old, "
    plot(sweep + "plot: {formats: [png, svg]}")
    figure, _ = plot(sweep + "plot: {title: New, names: [first, second]}")
    assert (figure.get_suptitle(), legend(figure)) == ("New", ["first", "second"])
    assert not (tmp_path / "a.svg").exists()


def test_only_a_plot_that_has_changed_is_drawn_again(plot, figures, tmp_path):
    for gammas in ([1, 2], [1, 2], [1, 3]):
        plot(f"kind: lfa, gamma: {gammas}")
    assert len(figures) == 2
    Path(tmp_path, "a.png").write_bytes(b"spoilt")
    plot("kind: lfa, gamma: [1, 3]")
    assert len(figures) == 3


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ("{size: [300, 200]}", "give a unit"),
        ("{size: 5}", "a width and a height"),
        ("{y_limits: [1, 0]}", "a low and a higher"),
        ("{y_limits: [0, 1], y_scale: log}", "must be positive"),
        ("{formats: [jpg]}", "unknown value"),
        ("{x: seconds}", "set timed: true"),
        ("{values: errors}", "set errors: true"),
    ],
)
def test_a_bad_layout_is_refused_before_anything_runs(plot, layout, words):
    with pytest.raises(InputError, match=words):
        plot(f"kind: multigrid, plot: {layout}")


def test_work_is_in_one_unit_along_a_curve(plot):
    figure, (small, large) = plot("kind: accuracy, N: [8, 16], plot: {x: work}")
    x = curves(figure.axes[0])["error p"].get_xdata()
    assert_allclose(x, [small["work"] * 176 / 736, large["work"]])  # by the unknowns


def test_a_case_without_a_value_is_marked_and_a_plot_without_any_is_announced(plot, caplog):
    figure, _ = plot("kind: multigrid, omega: [1, 3], plot: {x: omega, values: work}")
    assert curves(figure.axes[0])["diverged"].get_xdata() == [3]
    plot("kind: multigrid, omega: [3, 4], plot: {x: omega, values: work}")
    assert "no plot is drawn, since no case has work" in caplog.text


def test_a_figure_that_is_too_small_says_so(plot, caplog):
    sweep = "kind: lfa, gamma: [1, 2], nu: [0, 0.3], smoother: [mass, vanka], "
    plot(sweep + "plot: {size: [13cm, 8cm], font_size: 11pt}")
    assert caplog.text == ""
    plot(sweep + "plot: {size: [4cm, 4cm], font_size: 20}")
    assert "a.png is too small" in caplog.text
