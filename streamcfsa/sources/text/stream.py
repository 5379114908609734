"""Bytes in, blocks out. The first lines are held until they show the stream's form."""

import codecs
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from streamcfsa.errors import InputError
from streamcfsa.files.layout import FEWEST_RISING
from streamcfsa.files.options import Options, quoted
from streamcfsa.files.text.delimited import HEAD_CHARACTERS, HEAD_LINES
from streamcfsa.files.text.header import plan_below
from streamcfsa.files.text.known_headers import plan_known
from streamcfsa.sources.source import Garbled, Piece, Source
from streamcfsa.sources.text.columns import Columns
from streamcfsa.sources.text.records import Records

# The form is judged on this many lines, or after this long on as few as can show a time column.
ENOUGH_LINES, HEAD_SECONDS = 500, 2.0
# Until this many lines have come, a form that cannot be read may be a preamble.
LONGEST_PREAMBLE = 64
# Room for a row of 100,000 channels.
LONGEST_LINE = 2**22

_LINE_END = re.compile(r"\r\n|\r|\n")


class TextStream:
    def __init__(self, options: Options, clock: Callable[[], float] = time.monotonic) -> None:
        self._options, self._clock = options, clock
        self._decoder = codecs.getincrementaldecoder(options.encoding or "utf-8")("replace")
        self._unfinished, self._to_skip = "", options.skip_lines
        self._head: list[str] = []
        self._began: float | None = None
        self._records: Records | None = None
        self._columns: Columns | None = None

    def feed(self, data: bytes) -> Iterator[Piece]:
        """Call it with no data too, now and then, since the wait for more lines may be over."""
        text = self._unfinished + self._decoder.decode(data).replace("\ufeff", "")
        *lines, self._unfinished = _LINE_END.split(text) if data else [text]
        if len(self._unfinished) > LONGEST_LINE:
            if not self._columns:
                raise InputError(f"its first line has no end after {LONGEST_LINE} characters")
            yield from self.cut()
        lines, self._to_skip = lines[self._to_skip :], max(self._to_skip - len(lines), 0)
        yield from self._take(list(filter(str.strip, lines)), is_last=False)

    def cut(self) -> Iterator[Piece]:
        """What comes next does not continue the last line."""
        half, self._unfinished = self._unfinished, ""
        if half.strip():
            yield Garbled(f"{quoted(half)} is half a line")

    def interrupted(self) -> Iterator[Piece]:
        yield from self.cut()
        yield from self._columns.interrupted() if self._columns else ()

    def finish(self, is_whole: bool) -> Iterator[Piece]:
        """If the stream `is_whole`, its last line needs no end."""
        yield from () if is_whole else self.cut()
        last, self._unfinished = self._unfinished, ""
        yield from self._take([last] if last.strip() else [], is_last=True)
        yield from self._columns.finish() if self._columns else ()

    def _take(self, lines: list[str], is_last: bool) -> Iterator[Piece]:
        if not self._columns:
            self._head += lines
            if not (self._head and (is_last or self._is_head_enough())):
                return
            try:
                self._columns, first = self._judge(self._head[:HEAD_LINES])
            except InputError:
                if is_last or len(self._head) > LONGEST_PREAMBLE or self._is_head_long():
                    raise
                return
            lines, self._head = self._head[first:], []
            yield self._columns.about
        if not self._records:
            yield from self._columns.read(lines)
            return
        rows: list[str] = []
        for row in self._records.rows(lines):
            if isinstance(row, str):
                rows.append(row)
            elif row.is_record:
                yield Garbled(f"{quoted(row.line)} names no channel of the first lines")
            else:
                yield from self._columns.read(rows)
                yield from self._columns.garbled(row.line)
                rows = []
        yield from self._columns.read(rows)

    def _is_head_enough(self) -> bool:
        self._began = self._clock() if self._began is None else self._began
        count = sum(bool(re.search(r"\d", line)) for line in self._head)
        has_waited = self._clock() - self._began >= HEAD_SECONDS or self._is_head_long()
        return len(self._head) >= ENOUGH_LINES or (has_waited and count > FEWEST_RISING)

    def _is_head_long(self) -> bool:
        return sum(map(len, self._head)) > HEAD_CHARACTERS

    def _judge(self, head: list[str]) -> tuple[Columns, int]:
        """Also gives the number of lines above the first row."""
        options, records = self._options, Records.of(head)
        if not records:
            plan = plan_known(head, options)
            return Columns(plan, head[plan.first :], head[: plan.first], options), plan.first
        rows = [row for row in Records(records.names).rows(head) if isinstance(row, str)]
        plan = plan_below(rows, 0, replace(options, delimiter="\t", decimal="."), "named values")
        plan.names = records.names
        columns, self._records = Columns(plan, rows, [], options), records
        return columns, 0


class TextSource(Source):
    """A source of lines."""

    def __init__(self, name: str, options: Options) -> None:
        self.name, self._text = name, TextStream(options)
        self._is_whole = False

    def dropped(self) -> Iterator[Piece]:
        return self._text.interrupted()

    def finish(self) -> Iterator[Piece]:
        return self._text.finish(self._is_whole)
