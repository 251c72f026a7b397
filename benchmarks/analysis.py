"""The paper's 24 LFA entries against a plain batched computation, and own relaxations' analyses."""

from functools import partial
from itertools import product

import numpy as np
import scipy.sparse as sp
from common import ratio, report, take_turns, timed
from scipy.sparse.linalg import splu

from bsr_cli import FourierAnalysis, Material, Method
from bsr_cli.lfa.probe import periodic_operator

ROWS = list(product(("jacobi", "mass", "vanka"), (0.45, 0.4999999)))
GAMMAS = (1, 2, 3, 4)


def engine():
    """This includes finding ω."""
    analyses = (
        FourierAnalysis(Method(smoother=s, schur="exact"), Material.from_paper(1, nu))
        for s, nu in ROWS
    )
    return [analysis.factor(gamma) for analysis in analyses for gamma in GAMMAS]


def error_operators():
    angles = -np.pi / 2 + np.pi * np.arange(1, 65) / 64
    theta = np.array([pair for pair in product(angles, angles) if any(pair)])
    for (name, nu), gamma in product(ROWS, GAMMAS):
        method = Method(smoother=name, schur="exact", pre=gamma, post=0)
        symbols = FourierAnalysis(method, Material.from_paper(1, nu))._symbols
        yield symbols.error_operator(theta, levels=2)


def uzawa(level, solver):
    n, solve = level.A.shape[0], solver(level.A, level.index[: level.A.shape[0]])

    def step(r):
        du = solve(r[:n])
        return np.concatenate([du, 0.5 * (level.B @ du - r[n:])])

    return step


def jacobi(a, index):
    return partial(np.multiply, 0.8 / a.diagonal())


def gauss_seidel(a, index):
    return splu(sp.tril(a, format="csc"), permc_spec="NATURAL").solve


def red_black(a, index):
    is_black, gain = index.sum(axis=1) % 2, 1 / a.diagonal()
    return lambda r: gain * (r - is_black * (a @ ((1 - is_black) * gain * r)))


def exact_schur(level):
    schur = splu((level.C + level.B @ sp.diags_array(1 / level.A.diagonal()) @ level.B.T).tocsc())
    n, gain = level.A.shape[0], 1 / level.A.diagonal()

    def step(r):
        q = schur.solve(level.B @ (gain * r[:n]) - r[n:])
        return 0.8 * np.concatenate([gain * (r[:n] - level.B.T @ q), q])

    return step


OWN = {
    "Uzawa with Jacobi": partial(uzawa, solver=jacobi),
    "Uzawa with Gauss-Seidel": partial(uzawa, solver=gauss_seidel),
    "Uzawa with red-black": partial(uzawa, solver=red_black),
    "Braess-Sarazin with an exact solve": exact_schur,
}


def analyse(relaxation, dim):
    """Compute what `bsr lfa` prints, with nothing remembered."""
    periodic_operator.cache_clear()
    analysis = FourierAnalysis(Method(relaxation=relaxation), dim=dim)
    return analysis.smoothing_factor, [analysis.factor(gamma) for gamma in GAMMAS]


def main():
    operators = list(error_operators())

    def plain():
        """Only the eigenvalues are timed; the symbols are given, and real."""
        return [np.abs(np.linalg.eigvals(batch)).max() for batch in operators]

    np.testing.assert_allclose(engine(), plain(), atol=5e-4)
    ours, theirs = take_turns([engine, plain], 7)
    row = [f"{np.median(ours):.2f}", f"{np.median(theirs):.2f}", f"{ratio(ours, theirs):.2f}"]
    report("analysis", "The 24 LFA entries", ["engine, seconds", "plain, seconds", "ratio"], [row])
    rows = []
    for name, relaxation in OWN.items():
        seconds = take_turns([partial(analyse, relaxation, dim) for dim in (2, 3)], 3)
        rows.append([name, *(f"{np.median(each):.2f}" for each in seconds)])
    report("own-analysis", "Seconds to analyse an own relaxation", ["step", "2D", "3D"], rows)
    rival = Method(relaxation="uzawa", smoother="mass")
    seconds = [timed(FourierAnalysis(rival, dim=dim).optimize)[0] for dim in (2, 3)]
    report("tuning", "Seconds to tune Uzawa's stencil", ["2D", "3D"], [np.round(seconds, 1)])


if __name__ == "__main__":
    main()
