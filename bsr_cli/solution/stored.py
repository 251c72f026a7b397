"""A solution's parts as the named arrays of a .npz file.

Arrays may be added within a format, so a reader does without those that it does not find.
"""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bsr_cli.method.method import Method
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.model.sides import side_names
from bsr_cli.solution.fields import BoundaryValues
from bsr_cli.support.archives import read_arrays, write_arrays
from bsr_cli.support.constants import AXES, COMPONENTS, MEASURED_FIELDS
from bsr_cli.support.errors import InputError

# The formats. From the second on the material is arrays, and they differ in an edge's modulus.
# Plane stress takes the third even for one material: a reader of the first would miss the flag.
_UNIFORM, _HARMONIC_EDGES, _VARYING = _FORMATS = 1, 2, 3


def write_solution(path: Path, parts: Mapping[str, Any], p: Any) -> None:
    """Write the fields of a `Solution`, and its p for readers other than bsr."""
    grid, surface = parts["grid"], parts["_surface"]
    names = {wall: name for name, wall in side_names(grid.dim).items()}
    varying = _HARMONIC_EDGES if parts["_harmonic_edges"] else _VARYING
    is_plane_stress = parts["material"].is_plane_stress
    arrays = {
        "format": _UNIFORM if parts["material"].is_uniform and not is_plane_stress else varying,
        **dict(zip(AXES, grid.nodes, strict=False)),
        **dict(zip(COMPONENTS, parts["displacement"], strict=False)),
        "p": p,
        "mu": parts["material"].mu,
        "lam": parts["material"].lam,
        "void": parts["material"].void,
        "plane_stress": is_plane_stress,
        **{key: parts[key] for key in ("q", "status", "residuals", "error", "removed_flux")},
        **{f"error_{name}": error for name, error in parts["absolute_errors"].items()},
        **{f"{names[wall]}_{COMPONENTS[k]}": u for (wall, k), u in surface.held.items()},
        **{f"{names[wall]}_shear_{AXES[k]}": g for (wall, k), g in surface.shear.items()},
        **{f"{names[wall]}_reaction": force for wall, force in surface.reactions.items()},
        "periodic": np.array(sorted(surface.periodic), int),
    }
    if surface.mean_strain is not None:  # a reader of an older format would misread the walls
        arrays |= {"format": _VARYING, "mean_strain": surface.mean_strain}
    if surface.bending is not None:
        arrays["bending_stress"] = surface.bending
    arrays["description"] = parts["_description"]
    if (method := parts["method"]) and isinstance(method.relaxation, str):  # a file holds no code
        arrays["method"] = json.dumps(vars(method))
    write_arrays(path, arrays)


def read_solution(path: Path) -> dict[str, Any]:
    arrays = read_arrays(path)
    needed = {"x", "y", *COMPONENTS[: 2 + ("z" in arrays)], "q", "mu", "lam", "status", "residuals"}
    stored = np.ravel(arrays.get("format", 0)).tolist()
    if not (stored in ([each] for each in _FORMATS) and needed <= arrays.keys()):
        raise InputError(f"{path} is not a bsr solution of format {_UNIFORM} to {_VARYING}")
    grid = Grid(arrays[axis] for axis in AXES if axis in arrays)
    walls = side_names(grid.dim).items()
    places = [(name, wall, k) for name, wall in walls for k in range(grid.dim)]

    def present(names: Mapping[Any, str]) -> dict[Any, Any]:
        return {key: arrays[name] for key, name in names.items() if name in arrays}

    void = arrays.get("void", False)
    errors = present({name: f"error_{name}" for name in MEASURED_FIELDS})
    material = Material(
        arrays["mu"],
        arrays["lam"],
        void=void if np.any(void) else False,
        is_plane_stress=bool(np.any(arrays.get("plane_stress", False))),
    )
    how: dict[str, Any] = {}
    with suppress(KeyError, ValueError, TypeError):  # the fields are of use without their method
        how["_description"] = arrays["description"].item()
        how["method"] = Method(**json.loads(arrays["method"].item()))
    return how | {
        "grid": grid,
        "material": material.on(grid),
        "displacement": tuple(arrays[name] for name in COMPONENTS[: grid.dim]),
        "q": arrays["q"],
        "status": arrays["status"].item(),
        "residuals": tuple(arrays["residuals"].tolist()),
        "error": float(arrays.get("error", math.nan)),
        "absolute_errors": {name: float(error) for name, error in errors.items()},
        "removed_flux": float(arrays.get("removed_flux", 0)),
        "_harmonic_edges": stored == [_HARMONIC_EDGES],
        "_surface": BoundaryValues(
            present({(wall, k): f"{name}_{COMPONENTS[k]}" for name, wall, k in places}),
            present({(wall, k): f"{name}_shear_{AXES[k]}" for name, wall, k in places}),
            present({wall: f"{name}_reaction" for name, wall in walls}),
            frozenset(map(int, arrays.get("periodic", ()))),
            arrays.get("mean_strain"),
            arrays.get("bending_stress"),
        ),
    }
