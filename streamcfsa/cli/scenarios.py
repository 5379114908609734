"""`streamcfsa scenarios`."""

import tomllib
from typing import Annotated

from typer import Argument

from streamcfsa.errors import InputError
from streamcfsa.experiments.catalog import shipped


def scenarios(
    name: Annotated[str | None, Argument(help="Print this one, to save and edit.")] = None,
) -> None:
    """List the shipped scenarios, or print one."""
    texts = {known: path.read_text(encoding="utf-8") for known, path in shipped().items()}
    if name is None:
        for known, text in texts.items():
            print(f"{known:<18}{tomllib.loads(text)['description']}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"{name} is not a shipped scenario; they are {', '.join(texts)}")
