"""Write fields on a grid as a VTK file, for ParaView."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Array
from bsr_cli.support.files import replacing

Fields = dict[str, Array]  # a vector or a tensor has its components first


def write_vtk(path: Path, grid: Grid, at_nodes: Fields, in_cells: Fields) -> None:
    """Write a rectilinear grid, in the XML format (.vtr) or the legacy one (.vtk).

    Tensors are 3 × 3 in 2D too. The first vector and the first tensor are the active ones.
    """
    nodes = [np.array(x) for x in (*grid.nodes, [0.0])[:3]]
    points = {name: _in_space(values, grid.dim) for name, values in at_nodes.items()}
    cells = {name: _in_space(values, grid.dim) for name, values in in_cells.items()}
    with replacing(path) as draft:
        if path.suffix.lower() == ".vtr":
            _write_xml(draft, nodes, points, cells)
        else:
            with draft.open("wb") as file:
                _write_legacy(file, nodes, points, cells)


def _in_space(values: Array, dim: int) -> Array:
    """Reshape a field to (1, 3 or 9 components, places), where x runs fastest."""
    shape = values.shape[-dim:]
    flat = values.reshape(-1, *shape).reshape(-1, np.prod(shape), order="F")
    return np.pad(flat, [(0, int(len(flat) == 2)), (0, 0)])


def _active(fields: Fields) -> dict[str, str]:
    kinds = {3: "vectors", 9: "tensors"}
    return {kinds[len(v)]: name for name, v in reversed(fields.items()) if len(v) in kinds}


def _write_xml(path: Path, nodes: list[Array], points: Fields, cells: Fields) -> None:
    from pyevtk.vtk import VtkFile, VtkRectilinearGrid

    extent = {"start": (0, 0, 0), "end": tuple(len(x) - 1 for x in nodes)}
    written = Path(f"{path}.vtr")  # the library insists on adding the ending
    try:
        file = VtkFile(str(path), VtkRectilinearGrid)
        file.openGrid(**extent)
        file.openPiece(**extent)
        file.openElement("Coordinates")
        for axis, x in zip("xyz", nodes, strict=True):
            file.addData(f"{axis}_coordinates", x)
        file.closeElement("Coordinates")
        for place, fields in (("Point", points), ("Cell", cells)):
            file.openData(place, scalars="p" if "p" in fields else None, **_active(fields))
            for name, values in fields.items():
                file.addHeader(name, "float64", values.shape[1], len(values))
            file.closeData(place)
        file.closePiece()
        file.closeGrid()
        for values in (*nodes, *points.values(), *cells.values()):
            file.appendData(values.ravel(order="F"))
        file.save()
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
        count, active = next(iter(fields.values())).shape[1], _active(fields)
        section(f"{place}_DATA {count}")
        for kind, name in active.items():
            section(f"{kind.upper()} {name} double", fields[name])
        if others := [name for name in fields if name not in active.values()]:
            section(f"FIELD fields {len(others)}")
        for name in others:
            section(f"{name} {len(fields[name])} {count} double", fields[name])
