"""The live view in a terminal, and plain lines anywhere else."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TextIO

import rich.live
from rich.console import Console, Group, RenderableType
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from streamcfsa.experiments.found import found_rows, mode_text
from streamcfsa.experiments.summary import Summary
from streamcfsa.experiments.wording import event_line, printable, progress_line
from streamcfsa.monitor import labels, readings
from streamcfsa.monitor.live import Live, Moment
from streamcfsa.stream.messages import Event

DRAW_SECONDS = 0.25
# Slow enough to read, and to keep a log short.
LINE_SECONDS = 1.0
# On a wider terminal the figures would drift too far from their labels.
WIDEST = 100
BARS, ASCII_BARS = "▁▂▃▄▅▆▇█", "_.-:=+*#"
STYLES = {
    **dict.fromkeys(("good", "up", "running"), "green"),
    **dict.fromkeys(("pending", "waiting", "unheard", "interrupted"), "yellow"),
    **dict.fromkeys(("bad", "silent", "stalled", "failed", "gone"), "red"),
}


@contextmanager
def terminal_view(live: Live, file: TextIO) -> Iterator[None]:
    """Print each event once, above a panel of figures or between lines of them."""
    console = Console(file=file, markup=False, highlight=False, emoji=False)
    closing = threading.Event()
    with ExitStack() as stack:
        show: Callable[[Moment], None]
        if file.isatty() and not console.is_dumb_terminal:
            screen = rich.live.Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            stack.enter_context(screen)

            def say(line: str) -> None:
                console.print(Text(line))

            def show(moment: Moment) -> None:
                screen.update(panel(moment, console), refresh=True)
        else:

            def say(line: str) -> None:
                print(line, file=file, flush=True)

            show = PlainLines(say)
        thread = threading.Thread(target=_follow, args=(live, say, show, closing), daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(closing.set)
        yield


def _follow(
    live: Live, say: Callable[[str], None], show: Callable[[Moment], None], closing: threading.Event
) -> None:
    said: set[Event] = set()
    last = False
    # A reader that has gone, such as `head`, ends only this view.
    with suppress(OSError):
        while not last:
            began = time.monotonic()
            last = closing.wait(DRAW_SECONDS)
            if time.monotonic() - began > LINE_SECONDS and not last:
                continue  # this process was held up, and has yet to hear the nodes
            moment = live.now()
            for event in moment.summary.events:
                if event not in said:
                    say(event_line(event))
            said = set(moment.summary.events)
            show(moment)


class PlainLines:
    """A line of figures every second, at each change of health, and when the stream stops."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._due = 0.0
        self._told: object = None

    def __call__(self, moment: Moment) -> None:
        if moment.start is None or moment.phase == "waiting":
            return
        nodes = ", ".join(f"{node.role} {node.condition}" for node in moment.nodes)
        is_running = moment.phase == "running"
        news = (moment.start.run, moment.phase, nodes if is_running else "")
        if news != self._told or (is_running and time.monotonic() >= self._due):
            self._due = time.monotonic() + LINE_SECONDS
            for line in readings.troubles(moment) if news != self._told else ():
                self._say(line)
            self._say(f"{progress_line(moment.summary, moment.start.steps)}  ({nodes})")
            if not is_running:
                self._say(labels.headline(moment))
        self._told = news


def panel(moment: Moment, console: Console) -> RenderableType:
    # The echo of Ctrl-C must not wrap the last line, or the panel is not wholly erased.
    summary, width = moment.summary, min(console.width - len("^C "), WIDEST)
    top: list[RenderableType] = [Text(labels.headline(moment), STYLES.get(moment.phase, ""))]
    if moment.phase == "running" and moment.start and moment.start.steps:
        top.append(ProgressBar(moment.start.steps, summary.samples, complete_style="blue"))
    for line in filter(None, [*readings.troubles(moment), labels.ongoing_alarm(moment)]):
        top.append(Text(line, "bold white on red"))
    figures = Table.grid(padding=(0, 2))
    figures.add_column(style="dim", min_width=11)
    for label, value, note, tone in readings.live_readings(moment):
        figures.add_row(label, Text.assemble((value, f"bold {STYLES.get(tone, '')}"), "  ", note))
        if label == "period":
            for row in _found_lines(summary):
                figures.add_row(*row)
        if label == "error" and moment.errors:
            bars = ASCII_BARS if console.options.ascii_only else BARS
            for row in _error_lines(moment, max(width - 44, 8), bars):
                figures.add_row(*row)
    nodes = Table(box=None, header_style="dim", padding=(0, 2, 0, 0))
    for heading in ("node".ljust(11), "health ", "samples", "rate", "faults"):
        nodes.add_column(heading, justify="right" if heading in ("samples", "rate") else "left")
    for node in moment.nodes:
        condition = Text(node.condition, STYLES.get(node.condition, ""))
        nodes.add_row(node.role, condition, *labels.node_figures(node))
    name = Text.assemble((labels.title(summary), "bold"), f"  {labels.subtitle(summary)}".rstrip())
    body = Group(*top, "", figures, "", nodes) if moment.start else Group(*top, "", nodes)
    return Panel(body, title=name, title_align="left", width=width)


def _found_lines(summary: Summary) -> Iterator[tuple[str, Text]]:
    """One line for each kind, since a panel taller than its terminal is cut."""
    if others := summary.periods[1:]:
        yield " and", Text(f"{', '.join(f'{period:.6g}' for period in others)}  samples")
    if modes := summary.modes:
        yield "modes", Text(f"{len(modes)}, led by {mode_text(modes[0])}")
    for label, text in found_rows((), (), summary.experts, None):
        yield label, Text(printable(text))


def _error_lines(moment: Moment, length: int, bars: str) -> Iterator[tuple[str, Text]]:
    """The forecast's and the baseline's recent errors, on one scale."""
    _, ours, theirs = zip(*moment.errors[-length:], strict=True)
    known = [error for error in ours + theirs if not math.isnan(error)]
    low, high = (max(pick(known), labels.SMALLEST_ERROR) for pick in (min, max))
    scale = (f"  log, {low:.2g} to {high:.2g}", "dim")
    yield " forecast", Text.assemble((sparkline(ours, low, high, bars), "blue"), scale)
    yield " last value", Text(sparkline(theirs, low, high, bars), "yellow")


def sparkline(values: Sequence[float], low: float, high: float, bars: str = BARS) -> str:
    """Logarithmic from `low` to `high`, and over at least a decade so that noise looks flat."""
    decades = max(math.log10(high) - math.log10(low), 1)
    heights = ((math.log10(max(value, low)) - math.log10(low)) / decades for value in values)
    return "".join(" " if math.isnan(up) else bars[round(up * (len(bars) - 1))] for up in heights)
