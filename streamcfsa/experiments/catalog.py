"""The scenarios that come with the package."""

from difflib import get_close_matches
from pathlib import Path

from streamcfsa.errors import InputError


def shipped() -> dict[str, Path]:
    here = Path(__file__).parent
    # The wheel carries a copy beside this file; a checkout has only the originals.
    folder = here / "shipped" if (here / "shipped").is_dir() else here.parents[1] / "scenarios"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def locate(scenario: str) -> Path:
    """The file of a shipped name, or of a path. A shipped name wins; ./NAME means the file."""
    known = shipped()
    if scenario in known:
        return known[scenario]
    try:
        if Path(scenario).exists():
            return Path(scenario)
    except OSError as error:
        raise InputError(f"{scenario}: cannot read it: {error.strerror}") from None
    near = get_close_matches(scenario, known, 1)
    cure = f"did you mean {near[0]}?" if near else "`streamcfsa scenarios` lists them"
    raise InputError(f"{scenario} is neither a file nor a shipped scenario; {cure}")
