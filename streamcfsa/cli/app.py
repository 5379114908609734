"""The `streamcfsa` command: its subcommands and exit statuses."""

import sys

import typer

from streamcfsa.cli import forecast, nodes, replay, run, scenarios, sweep, views
from streamcfsa.errors import InputError, RunError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def describe() -> None:
    """Find the cycle in a stream, forecast it, and control against it."""


app.command()(run.run)
app.command()(scenarios.scenarios)
app.command()(replay.replay)
app.command()(forecast.forecast)
app.command()(forecast.compare)
app.command()(sweep.sweep)
app.command()(views.monitor)
app.command()(views.report)
for command in (nodes.plant, nodes.estimator, nodes.forecaster, nodes.record, nodes.keys):
    app.command(rich_help_panel="One node at a time")(command)


def main() -> None:
    try:
        app()
    except (InputError, RunError) as error:
        print(f"streamcfsa: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
