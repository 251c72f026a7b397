"""The lists of choices and the shared defaults. Nothing heavy is imported, for `--help`."""

from typing import Final, Literal

Cycle = Literal["two-grid", "V", "W", "F", "VF"]
SchurSolve = Literal["exact", "jacobi"]
WallRule = Literal["truncated", "mirrored"]
Prolongation = Literal["paper", "bilinear"]
CoarseOperator = Literal["rediscretized", "galerkin"]
Backend = Literal["auto", "sparse", "compiled"]
Precision = Literal["double", "single"]
Krylov = Literal["none", "fgmres"]
Grading = Literal["tanh", "geometric"]
BuiltInSides = Literal["fixed", "periodic", "slip", "free"]
CellBoundary = Literal["periodic", "mixed", "displacement"]  # of `homogenize`
Plane = Literal["strain", "stress"]  # what a 2D body has none of out of its plane
Objective = Literal["smoothing", "factor"]
Tuned = Literal["all", "nonzero", "dampings"]
NamedStart = Literal["zero", "fmg"]
Status = Literal["converged", "diverged", "stagnated", "max_cycles"]

AGGREGATION: Final = "aggregation"  # as the coarsening of a method
DEFAULT_EPSILON = 1.0
DEFAULT_NU = 0.4999999
DEFAULT_TOL = 1e-8
DEFAULT_STIFFNESS_TOL = 1e-4
DEFAULT_MAX_CYCLES = 1000
EXPERIMENT_MAX_CYCLES = 200

AXES = ("x", "y", "z")
MEASURED_FIELDS = ("displacement", "stress", "p")  # whose errors a solve estimates
COMPONENTS = ("u", "v", "w")
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))  # low and high end of each axis
SIDE_KINDS = ("fixed", "slip", "free", "periodic")
# The entries of a symmetric tensor in Voigt's order, by dimension
VOIGT = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}

# The cycles that a cycle runs, in turn, on the next coarser grid.
COARSE_VISITS: dict[str, tuple[str, ...]] = {
    "two-grid": ("V",),
    "V": ("V",),
    "W": ("W", "W"),
    "F": ("F", "V"),
    # V and F by turns, from grid to grid: nearly the rate of F for half its coarse work.
    "VF": ("FV",),
    "FV": ("VF", "V"),
}
