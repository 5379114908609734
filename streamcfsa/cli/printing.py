"""What the commands on a data file print: notes to standard error, and results as JSON."""

import sys

import msgspec


def say(text: str) -> None:
    from streamcfsa.experiments.wording import printable

    print(printable(text), file=sys.stderr, flush=True)


def json_text(result: object) -> str:
    return msgspec.json.format(msgspec.json.encode(result).decode())
