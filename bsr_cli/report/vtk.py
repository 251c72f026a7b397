"""Write fields on a grid as a VTK file, for ParaView."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bsr_cli.model.grid import Grid
from bsr_cli.support.arrays import Array
from bsr_cli.support.files import replacing

_BLOCK = 2**13  # places at a time, so that their components are interleaved in the cache


class Field(NamedTuple):
    """A field is computed only when it is written, so that one at a time takes up memory.

    width: 1, 3 or 9 components, in 2D too.
    compute: returns the components, as arrays or numbers. Those that it leaves off are zero.
    """

    width: int
    compute: Callable[[], Iterable[Any]]


Fields = Mapping[str, Field]


class _Section(NamedTuple):
    place: str  # "Point" or "Cell"
    shape: tuple[int, ...]
    fields: Fields


def write_vtk(path: Path, grid: Grid, at_nodes: Fields, in_cells: Fields) -> None:
    """Write a rectilinear grid, in the XML format (.vtr) or the legacy one (.vtk).

    The first vector and the first tensor are the active ones.
    """
    nodes = (*grid.nodes, np.zeros(1))[:3]
    points = _Section("Point", tuple(map(len, grid.nodes)), at_nodes)
    write = _write_xml if path.suffix.lower() == ".vtr" else _write_legacy
    with replacing(path) as draft, draft.open("wb") as file:
        write(file, nodes, [points, _Section("Cell", grid.cells, in_cells)])


def _write_values(file: BinaryIO, field: Field, shape: tuple[int, ...], dtype: str) -> None:
    """Write the components of one place after another, where x runs fastest."""
    flat = [np.broadcast_to(values, shape).reshape(-1, order="F") for values in field.compute()]
    count, buffer = math.prod(shape), np.zeros((_BLOCK, field.width), dtype)
    for start in range(0, count, _BLOCK):
        block = buffer[: count - start]
        for k, values in enumerate(flat):
            block[:, k] = values[start : start + _BLOCK]
        file.write(block.data)


def _active(fields: Fields) -> dict[str, str]:
    kinds, last_first = {3: "Vectors", 9: "Tensors"}, reversed(list(fields.items()))
    return {kinds[field.width]: name for name, field in last_first if field.width in kinds}


def _write_xml(file: BinaryIO, nodes: Sequence[Array], sections: list[_Section]) -> None:
    file.write(_xml_header(nodes, sections).encode())
    for x in nodes:
        file.write(x.nbytes.to_bytes(8, "little") + x.astype("<f8").tobytes())
    for _, shape, fields in sections:
        for field in fields.values():
            file.write((8 * field.width * math.prod(shape)).to_bytes(8, "little"))
            _write_values(file, field, shape, "<f8")
    file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _xml_header(nodes: Sequence[Array], sections: list[_Section]) -> str:
    """Return all that precedes the raw arrays, each of which starts with its size in 8 bytes."""
    offset = 0

    def array(name: str, width: int, count: int) -> str:
        nonlocal offset
        start, offset = offset, offset + 8 + 8 * width * count
        return (
            f'<DataArray Name="{name}" NumberOfComponents="{width}" type="Float64" '
            f'format="appended" offset="{start}"/>'
        )

    extent = " ".join(f"0 {len(x) - 1}" for x in nodes)
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="RectilinearGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64">',
        f'<RectilinearGrid WholeExtent="{extent}">\n<Piece Extent="{extent}">\n<Coordinates>',
        *(array(f"{axis}_coordinates", 1, len(x)) for axis, x in zip("xyz", nodes, strict=True)),
        "</Coordinates>",
    ]
    for place, shape, fields in sections:
        active = _active(fields) | ({"Scalars": "p"} if "p" in fields else {})
        attributes = "".join(f' {kind}="{name}"' for kind, name in active.items())
        arrays = (array(name, field.width, math.prod(shape)) for name, field in fields.items())
        lines += [f"<{place}Data{attributes}>", *arrays, f"</{place}Data>"]
    return "\n".join([*lines, '</Piece>\n</RectilinearGrid>\n<AppendedData encoding="raw">\n_'])


def _write_legacy(file: BinaryIO, nodes: Sequence[Array], sections: list[_Section]) -> None:
    def line(text: str) -> None:
        file.write(f"{text}\n".encode())

    def array(heading: str, field: Field, shape: tuple[int, ...]) -> None:
        line(heading)
        _write_values(file, field, shape, ">f8")
        line("")

    line("# vtk DataFile Version 3.0\nbsr solution\nBINARY\nDATASET RECTILINEAR_GRID")
    line("DIMENSIONS {} {} {}".format(*map(len, nodes)))
    for axis, x in zip("XYZ", nodes, strict=True):
        line(f"{axis}_COORDINATES {len(x)} double")
        file.write(x.astype(">f8").tobytes() + b"\n")
    for place, shape, fields in sections:
        count, active = math.prod(shape), _active(fields)
        line(f"{place.upper()}_DATA {count}")
        for kind, name in active.items():
            array(f"{kind.upper()} {name} double", fields[name], shape)
        if others := [name for name in fields if name not in active.values()]:
            line(f"FIELD fields {len(others)}")
        for name in others:
            array(f"{name} {fields[name].width} {count} double", fields[name], shape)
