"""The settings of a case: every key, its type and its meaning.

A key left out is None here. Its default belongs to the method, or to the kind of experiment.
"""

import re
from typing import Annotated, Any, Literal

from bsr_cli.config.scalars import chosen
from bsr_cli.config.tree import Node
from bsr_cli.config.values import Flag, Number, Schema, Text, Whole, choice, validated
from bsr_cli.model import choices
from bsr_cli.model.smoothers import SMOOTHER_NAMES

Setting = dict[str, Any]

CYCLE_WITH_STEPS = r"(\w+|[Tt]wo.[Gg]rid)\s*\(\s*(\d{1,9})\s*,\s*(\d{1,9})\s*\)"


class MethodSettings(Schema):
    smoother: Text | None = None
    """A smoother's name. The paper's J-BSR, Q-IBSR and so on also set `schur`."""
    stencil: tuple[Number, ...] | None = None
    """Your own D⁻¹ in units of h²: centre, edge, corner (3D: centre, face, edge, corner)."""
    omega: Number | None = None
    """The damping ω of a smoothing step."""
    cycle: Annotated[choices.Cycle, choice(choices.Cycle)] | None = None
    """The cycle. V(1,1) and the like also set `pre` and `post`."""
    gamma: Whole | None = None
    """Smoothing steps a cycle, split into pre = max(1, γ // 2) and post."""
    pre: Whole | None = None
    """Smoothing steps before the coarse correction."""
    post: Whole | None = None
    """Smoothing steps after the coarse correction."""
    schur: Annotated[choices.SchurSolve, choice(choices.SchurSolve)] | None = None
    """How a smoothing step solves with the Schur complement."""
    schur_sweeps: Whole | None = None
    """The most Jacobi sweeps on the Schur complement."""
    schur_omega: Number | None = None
    """The damping ω_J of those sweeps."""
    schur_tol: Number | None = None
    """The reduction of the Schur residual that ends the sweeps early; 0 for never."""
    walls: Annotated[choices.Walls, choice(choices.Walls)] | None = None
    """What D⁻¹ does at a wall."""
    prolongation: Annotated[choices.Prolongation, choice(choices.Prolongation)] | None = None
    """The prolongation of the displacement."""
    coarsest: Whole | None = None
    """A grid with at most this many cells along an axis is solved directly."""
    krylov: Annotated[choices.Krylov, choice(choices.Krylov)] | None = None
    """A Krylov method around the cycle."""
    precision: Annotated[choices.Precision, choice(choices.Precision)] | None = None
    """The precision of a compiled cycle's corrections."""
    backend: Annotated[choices.Backend, choice(choices.Backend)] | None = None
    """Compiled kernels or sparse matrices."""


Start = Literal["random", "zero"]
Base = Literal["paper", "best"]
Optimize = Literal["none", choices.Objective]


class Settings(MethodSettings):
    epsilon: Number | None = None
    """The shear modulus ε."""
    nu: Number | None = None
    """The Poisson ratio ν in (-1, 0.5]. As in the paper, λ = 2ν/(1 − 2ν) whatever ε is."""
    dim: Whole | None = None
    """2 or 3."""
    N: Whole | None = None
    """Cells along each axis."""
    ratio: Number | None = None
    """The widest cell over the narrowest, for a stretched grid."""
    grading: Annotated[choices.Grading, choice(choices.Grading)] | None = None
    """How a stretched grid's cells vary: refined toward both walls, or toward the lower."""
    aspect: Number | None = None
    """The box's length along x; the other sides are 1."""
    nodes: tuple[tuple[Number, ...], ...] | None = None
    """One increasing list of node coordinates an axis, in place of N."""
    method: Annotated[Base, choice(Base)] | None = None
    """Whose choices fill in the method's other keys: the paper's, or those of `solve`."""
    start: Annotated[Start, choice(Start)] | None = None
    """The first iterate."""
    seed: Whole | None = None
    """The seed of a random start."""
    tol: Number | None = None
    """The reduction of the residual that ends the iteration."""
    max_cycles: Whole | None = None
    """The most cycles."""
    predict: Flag | None = None
    """Also compute the factor that Fourier analysis predicts."""
    asymptotic: Flag | None = None
    """Also measure the asymptotic factor, by power iteration."""
    levels: Whole | None = None
    """The number of grids in the Fourier analysis."""
    frequencies: Whole | None = None
    """Samples along an axis of the low frequencies."""
    optimize: Annotated[Optimize, choice(Optimize)] | None = None
    """First tune the method, for its smoothing factor or its convergence factor."""
    tune: Annotated[choices.Tuned, choice(choices.Tuned)] | None = None
    """What `optimize` may change: the stencil's weights too, or only ω and ω_J."""


# How deeply one value of a key is nested in lists. One list more is a sweep.
NESTING = {"stencil": 1, "nodes": 2}


def read_setting(key: str, node: Node) -> Setting:
    """One value of a key, as the settings that it stands for."""
    written = {key: node}
    if key == "cycle" and (match := re.fullmatch(CYCLE_WITH_STEPS, str(node.value).strip())):
        parts = zip(("cycle", "pre", "post"), match.groups(), strict=True)
        written = {name: Node(part, node.place, key) for name, part in parts}
    elif key == "smoother":
        return dict(SMOOTHER_NAMES[node.read(lambda name: chosen(name, SMOOTHER_NAMES))])
    elif node.value is None:
        raise node.error("has no value; give one, or remove the key")
    return validated(Settings, Node(written, node.place)).model_dump(exclude_unset=True)
