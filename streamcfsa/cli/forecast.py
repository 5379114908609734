"""`streamcfsa forecast` and `streamcfsa compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcfsa.cli.options import AsJson, Force, Overrides
from streamcfsa.cli.printing import json_text, say
from streamcfsa.cli.reading import Reading, with_reader_flags
from streamcfsa.errors import RunError

Horizon = Annotated[
    int | None, Option(min=1, metavar="H", help="Samples ahead; one period unless given.")
]
Inputs = Annotated[
    str | None,
    Option(
        metavar="LIST|FILE",
        help="Columns that are known in advance, such as a schedule; or a file of them.",
    ),
]


@with_reader_flags
def forecast(
    file: Annotated[
        str, Argument(metavar="FILE", help="A data file or folder; - is standard input.")
    ],
    reading: Reading,
    horizon: Horizon = None,
    inputs: Inputs = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the forecast to this .csv or .npy file.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw it in this .png, .svg or .pdf file.")
    ] = None,
    level: Annotated[float, Option(help="The share of values that the intervals hold.")] = 0.95,
    overrides: Overrides = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Find a data file's cycles and modes, and forecast what follows."""
    from streamcfsa.experiments.backtest import forecasting, sources
    from streamcfsa.experiments.backtest.inputs import read_with_inputs
    from streamcfsa.files.reader import read_table
    from streamcfsa.files.writer import PICTURES, check_targets, write_forecast
    from streamcfsa.offline.forecasting import outlook_of

    check_targets([(out, (".csv", ".npy")), (plot, PICTURES)], [file, inputs or file], force)
    settings = sources.estimator_settings(overrides or [])
    table, known = (
        read_with_inputs(file, inputs, reading) if inputs else (read_table(file, **reading), None)
    )
    say(f"{file}: {table.assumed}")
    outlook = outlook_of(table, settings, horizon, [level], known)
    if out:
        write_forecast(out, table, outlook.forecast, *outlook.bands[level])
        say(f"wrote the next {len(outlook.forecast)} samples to {out}")
    if plot:
        from streamcfsa.monitor.forecast_plot import save_forecast_plot

        save_forecast_plot(plot, outlook)
        say(f"drew {plot}")
    print(json_text(outlook.findings) if as_json else forecasting.describe(outlook.findings))
    if not (out or plot or as_json):
        say("--out FILE.csv writes the forecast, and --plot FILE.png draws it")


@with_reader_flags
def compare(
    source: Annotated[
        str,
        Argument(metavar="FILE_OR_SCENARIO", help="A data file, a shipped name or a TOML file."),
    ],
    reading: Reading,
    horizon: Horizon = None,
    inputs: Inputs = None,
    origins: Annotated[int, Option(min=1, metavar="N", help="How many forecasts to score.")] = 20,
    period: Annotated[
        float | None,
        Option(metavar="SAMPLES", help="Tell the baselines this period, not the estimator's."),
    ] = None,
    forecaster: Annotated[
        list[str] | None,
        Option(metavar="FILE.py:NAME", help="Add a forecaster of your own; may be repeated."),
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Backtest the estimator against other forecasters."""
    from threadpoolctl import threadpool_limits

    from streamcfsa.experiments.backtest import comparing, sources

    own = [(spec.rpartition(":")[2], comparing.load_forecaster(spec)) for spec in forecaster or []]
    table, known, settings = sources.load_source(source, overrides or [], reading, inputs)
    say(f"{source}: {table.assumed}")
    with threadpool_limits(1):  # times are then those of one core
        comparison = comparing.compare_table(
            table,
            settings,
            own,
            horizon,
            origins,
            period,
            lambda name: say(f"testing {name}"),
            known,
        )
    print(json_text(comparison) if as_json else comparing.describe(comparison))
    if failures := [f"{m.name} failed: {m.error}" for m in comparison.methods if m.error]:
        raise RunError("; ".join(failures))
