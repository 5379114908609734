"""What the commands on a data file print: notes to standard error, and results as JSON."""

import msgspec


def say(text: str) -> None:
    from streamcfsa.experiments import wording

    wording.say(text)


def json_text(result: object) -> str:
    return msgspec.json.format(msgspec.json.encode(result).decode())
