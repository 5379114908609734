"""The `streamcfsa` command: its subcommands and exit statuses."""

import sys
from typing import Annotated

import typer

import streamcfsa
from streamcfsa.cli import forecast, nodes, replay, run, scenarios, sweep, views, watch
from streamcfsa.cli.help import Command, Group
from streamcfsa.cli.outputs import check_output, prepare_outputs
from streamcfsa.errors import InputError, RunError, out_of_memory_as
from streamcfsa.runtime.garbage import defer_garbage

app = typer.Typer(
    cls=Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamcfsa {streamcfsa.__version__}")
        raise typer.Exit


@app.callback()
def describe(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Find the cycles and modes in a stream, forecast it, and control against it."""


app.command(cls=Command)(watch.watch)
app.command(cls=Command)(run.run)
app.command(cls=Command)(scenarios.scenarios)
app.command(cls=Command)(replay.replay)
app.command(cls=Command)(forecast.forecast)
app.command(cls=Command)(watch.detect)
app.command(cls=Command)(forecast.compare)
app.command(cls=Command)(sweep.sweep)
app.command(cls=Command)(views.monitor)
app.command(cls=Command)(views.report)
for command in (nodes.plant, nodes.estimator, nodes.forecaster, nodes.record, nodes.keys):
    app.command(cls=Command, rich_help_panel="One node at a time")(command)


def main() -> None:
    defer_garbage()
    prepare_outputs()
    try:
        with out_of_memory_as(RunError, "the command"):
            try:
                app()
            finally:
                check_output()
    except (InputError, RunError) as error:
        print(f"streamcfsa: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
