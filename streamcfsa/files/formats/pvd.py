"""ParaView's collections, which list the files of each time step."""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

from streamcfsa.errors import InputError
from streamcfsa.files.options import quoted


def listed_steps(collection: Path) -> dict[float, list[Path]]:
    """The parts of the mesh at each time, in order. After a restart, the later entry counts."""
    steps = defaultdict[float, dict[tuple[str | None, ...], Path]](dict)
    for entry in ElementTree.parse(collection).iter("DataSet"):
        name = entry.attrib["file"].replace("\\", "/")
        part = entry.get("group"), entry.get("part"), entry.get("name")
        steps[float(entry.get("timestep") or 0)][part] = collection.parent / name
    if not steps:
        raise InputError(f"{quoted(collection.name)} lists no file")
    return {time: list(steps[time].values()) for time in sorted(steps)}
