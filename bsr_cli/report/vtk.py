"""Fields on a grid as a VTK file, for ParaView."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bsr_cli.model.arrays import Array
from bsr_cli.model.grid import Grid
from bsr_cli.report.files import replacing

Fields = dict[str, Array]  # a vector has its components first


def write_vtk(path: Path, grid: Grid, at_nodes: Fields, in_cells: Fields) -> None:
    """A rectilinear grid, in the XML format (.vtr) or the legacy one (.vtk)."""
    nodes = [np.array(x) for x in (*grid.nodes, [0.0])[:3]]
    points, cells = (
        {k: _in_space(v, grid.dim) for k, v in data.items()} for data in (at_nodes, in_cells)
    )
    with replacing(path) as draft:
        if path.suffix.lower() == ".vtr":
            _write_xml(draft, nodes, points, cells)
        else:
            with draft.open("wb") as file:
                _write_legacy(file, nodes, points, cells)


def _in_space(values: Array, dim: int) -> Array:
    """With the shape (1 or 3 components, x, y, z)."""
    if values.ndim == dim:
        values = values[None]
    elif dim == 2:
        values = np.concatenate([values, np.zeros_like(values[:1])])
    return np.ascontiguousarray(values[..., None] if dim == 2 else values)


def _write_xml(path: Path, nodes: list[Array], points: Fields, cells: Fields) -> None:
    from pyevtk.hl import gridToVTK

    def unpacked(fields: Fields) -> dict[str, Any]:
        return {name: tuple(v) if len(v) > 1 else v[0] for name, v in fields.items()}

    written = Path(f"{path}.vtr")  # the library insists on adding the ending
    try:
        gridToVTK(str(path), *nodes, cellData=unpacked(cells), pointData=unpacked(points))
        written.replace(path)
    finally:
        written.unlink(missing_ok=True)


def _write_legacy(file: BinaryIO, nodes: list[Array], points: Fields, cells: Fields) -> None:
    def section(heading: str, values: Array | None = None) -> None:
        file.write(f"{heading}\n".encode())
        if values is not None:
            file.write(values.astype(">f8").tobytes(order="F") + b"\n")

    section("# vtk DataFile Version 3.0\nbsr solution\nBINARY\nDATASET RECTILINEAR_GRID")
    section("DIMENSIONS {} {} {}".format(*map(len, nodes)))
    for axis, x in zip("XYZ", nodes, strict=True):
        section(f"{axis}_COORDINATES {len(x)} double", x)
    for place, fields in (("POINT", points), ("CELL", cells)):
        count = next(iter(fields.values()))[0].size
        section(f"{place}_DATA {count}\nFIELD fields {len(fields)}")
        for name, values in fields.items():
            section(f"{name} {len(values)} {count} double", values)
