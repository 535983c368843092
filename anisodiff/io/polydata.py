"""VTK's XML format for surfaces and lines, .vtp, which vmtk, ParaView and 3D Slicer read."""

import base64
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

_TYPES = {"f": ("Float32", "<f4"), "i": ("Int32", "<i4")}

Arrays = Mapping[str, NDArray[Any]]


def polydata(
    points: NDArray[np.float64],
    kind: Literal["Lines", "Polys"],
    connectivity: NDArray[np.integer[Any]],
    counts: NDArray[np.integer[Any]],
    *,
    point_data: Arrays | None = None,
    cell_data: Arrays | None = None,
) -> Iterator[bytes]:
    """The file, for points in LPS mm. Each cell takes its count of the `connectivity` in turn."""
    yield (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        "<PolyData>\n"
        # 3D Slicer reads the space from this string, which is given by its characters' codes.
        '<FieldData><Array type="String" Name="SPACE" NumberOfTuples="1" format="ascii">'
        f"{' '.join(map(str, b'LPS'))} 0</Array></FieldData>\n"
        f'<Piece NumberOfPoints="{len(points)}" NumberOf{kind}="{len(counts)}">\n'
    ).encode()
    yield from _element("PointData", point_data or {})
    yield from _element("CellData", cell_data or {})
    yield from _element("Points", {"Points": points})
    yield from _element(kind, {"connectivity": connectivity, "offsets": np.cumsum(counts)})
    yield b"</Piece>\n</PolyData>\n</VTKFile>\n"


def _element(tag: str, arrays: Arrays) -> Iterator[bytes]:
    yield f"<{tag}>\n".encode()
    for name, values in arrays.items():
        vtk_type, dtype = _TYPES[values.dtype.kind]
        components = values.shape[1] if values.ndim > 1 else 1
        yield (
            f'<DataArray type="{vtk_type}" Name="{name}" NumberOfComponents="{components}" '
            'format="binary">'
        ).encode()
        data = values.astype(dtype).tobytes()
        yield base64.b64encode(len(data).to_bytes(8, "little") + data)
        yield b"</DataArray>\n"
    yield f"</{tag}>\n".encode()
