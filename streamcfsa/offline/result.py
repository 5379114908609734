"""What `streamcfsa.forecast` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from streamcfsa.experiments.backtest.forecasting import Outlook, describe
from streamcfsa.files.options import select
from streamcfsa.offline.containers import Container

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast:
    """A forecast, its interval, and what was found in the data.

    Attributes
    ----------
    values, lower, upper
        The forecast and the bounds of its interval. A frame or a series gives the same, with its
        time continued. A 1-D array gives (horizon,), and a 2-D one or a file (horizon, channels).
        For a list of levels, `lower` and `upper` are dicts by level.
    level : float or tuple of float
        The share of future values that the interval is meant to hold.
    periods : tuple of float
        The fundamental of each separate cycle in samples, the strongest first.
    modes : tuple of Mode
        The damped modes in use, each with a `period`, a `damping_ratio` and a `size`.
    experts : dict
        Each expert's share of the forecast.
    names : tuple of str
        The channels' names.
    findings
        Every field of ``streamcfsa forecast --json``, such as the backtest's `nrmse_by_horizon`.
    """

    def __init__(self, outlook: Outlook, container: Container, has_levels: bool) -> None:
        self._outlook = outlook
        self.findings = found = outlook.findings
        self.values, self.names = container.following(outlook.forecast), found.names
        lower, upper = (
            {level: container.following(band[side]) for level, band in outlook.bands.items()}
            for side in (0, 1)
        )
        self.level: Any = tuple(lower) if has_levels else found.level
        self.lower: Any = lower if has_levels else lower[found.level]
        self.upper: Any = upper if has_levels else upper[found.level]
        self.periods, self.modes, self.experts = found.periods, found.modes, found.experts

    @property
    def times(self) -> Any:
        """When each row falls: datetime64 (UTC if there is a zone), seconds, or sample numbers."""
        grid, first = self._outlook.table.grid, self.findings.samples
        return grid.moments(first, first + self.findings.horizon)

    def plot(self, ax: "Axes | None" = None, channels: Sequence[str | int] | None = None) -> "Axes":
        """Draw the end of the data, the forecast and its interval. Complex data shows real parts.

        Parameters
        ----------
        ax
            Matplotlib axes for all the channels. By default a new figure has a panel for each.
        channels
            Names or numbers; by default the first six, or three spread over a wide field.

        Returns
        -------
        matplotlib.axes.Axes
            `ax`, or the new figure's lowest panel. Its `figure` saves the picture.
        """
        from streamcfsa.monitor.forecast_plot import draw_forecast, draw_panels

        chosen = None if channels is None else select(channels, self.names, "channels")
        if ax is not None:
            draw_forecast(ax, self._outlook, chosen)
            return ax
        from matplotlib import pyplot

        return draw_panels(pyplot.figure(), self._outlook, chosen)

    def __repr__(self) -> str:
        found = self.findings
        levels = ", ".join(f"{100 * level:g}" for level in self._outlook.bands)
        intervals = (
            f"a {levels} % interval" if len(self._outlook.bands) == 1 else f"{levels} % intervals"
        )
        heading = (
            f"Forecast of {found.horizon} sample{'s' * (found.horizon > 1)} "
            f"of {found.channels} channel{'s' * (found.channels > 1)}, "
            f"with {intervals}, from {found.samples} samples"
        )
        notes = f"\n{'data':<14} {found.assumed}" * bool(found.assumed)
        return f"{heading}{notes}\n{describe(found)}"
