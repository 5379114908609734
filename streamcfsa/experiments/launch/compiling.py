"""Compiles the kernels before the nodes start, so that they do not each compile them."""

from importlib import import_module
from pathlib import Path

PACKAGE = Path(__file__).parents[2]


def compile_for_nodes(is_controlled: bool) -> None:
    """Loading them takes a second, so it is left to the nodes if they are cached already."""
    if not _is_cached(PACKAGE / "online"):
        import_module("streamcfsa.nodes.estimator")
        import_module("streamcfsa.nodes.forecaster")
    if is_controlled and not _is_cached(PACKAGE / "control"):
        import_module("streamcfsa.nodes.control")


def _is_cached(folder: Path) -> bool:
    """Whether each file of kernels has an index beside it that is newer than itself."""
    for source in folder.rglob("*.py"):
        if b"@kernel" in source.read_bytes():
            indexes = source.parent.glob(f"__pycache__/{source.stem}.*.nbi")
            if not any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes):
                return False
    return True
