"""Snapshots in VTK's legacy and XML files, of any kind of mesh."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from streamcfsa.errors import InputError
from streamcfsa.files.formats.pvd import listed_steps
from streamcfsa.files.formats.snapshots import (
    VTK_SUFFIXES,
    Files,
    Snapshot,
    numbered_files,
    read_snapshots,
)
from streamcfsa.files.options import Options, listing, quoted, select
from streamcfsa.files.sheet import Sheet

# A file states the size of its mesh within this many bytes.
HEADER_BYTES = 1 << 14

_BOOKKEEPING = re.compile(r"vtk\w+|(cell|patch|point|proc|node)_?ids?", re.IGNORECASE)
_TIMES = ("TimeValue", "TIME", "Time", "time")


def read_vtk(path: Path, options: Options) -> Sheet:
    notes: list[str] = []
    collection = _collection(path, options) if path.is_dir() else path
    if collection is None:
        files, parts = numbered_files(path, VTK_SUFFIXES, options, notes), {}
    else:
        steps = listed_steps(collection)
        parts = {each[0]: each for each in steps.values()}
        firsts = [each[0] for each in steps.values()]
        files = Files(firsts, np.array([*steps]), quoted(collection.name))
    return read_snapshots(
        files, lambda first: _snapshot(parts.get(first, [first]), options), options, notes
    )


def _collection(folder: Path, options: Options) -> Path | None:
    """A folder's only collection, unless it is out of date or the user picks a series."""
    found = list(folder.glob("*.pvd"))
    snapshots = {each for each in folder.iterdir() if each.suffix.lower() in VTK_SUFFIXES}
    if len(found) > 1 and not snapshots:
        raise InputError(f"it holds {listing(sorted(each.name for each in found))}; give one")
    if not snapshots:
        return found[0]
    if len(found) != 1 or options.sheet is not None:
        return None
    try:
        listed = {part for parts in listed_steps(found[0]).values() for part in parts}
    except (InputError, SyntaxError, KeyError, ValueError):  # a solver that is still writing it
        return None
    is_current = len(listed) >= len(snapshots) or any(
        each.suffix.startswith(".pv") for each in listed
    )
    return found[0] if is_current and all(map(Path.is_file, listed)) else None


def _snapshot(parts: list[Path], options: Options) -> Snapshot:
    options.check_size(8 * sum(map(_stated_points, parts)), "its mesh")
    meshes, pieces = [mesh for part in parts for mesh in _leaves(_read(part))], defaultdict(list)
    for mesh in meshes:
        # Converters store a field of cells once more on the points, under the same name.
        for name, piece in (_arrays(mesh.GetCellData()) | _arrays(mesh.GetPointData())).items():
            pieces[name].append(piece)
    fields = {name: np.concatenate(each) for name, each in pieces.items()}
    if options.variable is None:
        names = [name for name in fields if not _BOOKKEEPING.fullmatch(name)]
    else:
        names = [[*fields][place] for place in select(options.variable, [*fields], "--variable")]
    if not names:
        raise InputError("it holds a mesh with no field on it")
    about = _arrays(meshes[0].GetFieldData())
    time = next((float(about[key][0]) for key in _TIMES if len(about.get(key, ()))), None)
    values = np.concatenate([fields[name] for name in names])
    return Snapshot(values, time, [(name, len(fields[name])) for name in names])


def _stated_points(path: Path) -> float:
    """XML files may be packed, and VTK unpacks them without limit."""
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if extent := re.search(rb'WholeExtent="([-\d ]+)"', header):
        return float(np.prod(np.diff(np.array(extent[1].split(), float).reshape(-1, 2)) + 1))
    counts = re.findall(rb'NumberOf(?:Points|Cells)="\s*(\d+)|(?:POINTS|_DATA) (\d+)', header)
    return max((float(b"".join(each)) for each in counts), default=0)


def _read(path: Path) -> Any:
    complaints = vtkStringOutputWindow()  # VTK reports damage here, and raises nothing
    vtkOutputWindow.SetInstance(complaints)
    if path.suffix.lower() == ".vtk":
        reader = vtkDataSetReader()
        for kind in ("Scalars", "Vectors", "Tensors", "Normals", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    else:
        reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    mesh = reader.GetOutputDataObject(0)
    if mesh is None or re.search("error", complaints.GetOutput(), re.IGNORECASE):
        raise ValueError(complaints.GetOutput().strip().rpartition("): ")[2] or "no mesh")
    return mesh


def _leaves(mesh: Any) -> list[Any]:
    if not mesh.IsA("vtkMultiBlockDataSet"):
        return [mesh]
    blocks = map(mesh.GetBlock, range(mesh.GetNumberOfBlocks()))
    return [leaf for block in blocks if block is not None for leaf in _leaves(block)]


def _arrays(data: Any) -> dict[str, Any]:
    arrays = (data.GetArray(place) for place in range(data.GetNumberOfArrays()))
    return {
        each.GetName() or "field": vtk_to_numpy(each).ravel() for each in arrays if each is not None
    }
