"""Reading .vtp files with VTK itself."""

import pytest
import trimesh


def read_polydata(path):
    """VTK's object, and a function from its arrays to numpy's. A complaint of VTK's fails."""
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader, complaints = xml.vtkXMLPolyDataReader(), []
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda _, name: complaints.append(name))
    reader.SetFileName(str(path))
    reader.Update()
    assert complaints == []
    return reader.GetOutput(), vtk_to_numpy


def load_mesh(path):
    if not str(path).endswith(".vtp"):
        return trimesh.load_mesh(path)
    data, array = read_polydata(path)
    assert data.GetFieldData().GetAbstractArray("SPACE").GetValue(0) == "LPS"
    if not data.GetNumberOfPolys():
        return trimesh.Trimesh()
    faces = array(data.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return trimesh.Trimesh(array(data.GetPoints().GetData()), faces)
