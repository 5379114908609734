"""A source's pieces, gathered until a test has what it waits for."""

import time

import numpy as np

from streamcfsa.files.options import Options
from streamcfsa.sources.catalog import find_source
from streamcfsa.sources.inbox import Inbox
from streamcfsa.sources.source import About, Gap, Notice
from tests.loop import PATIENCE


def stream_of(pieces):
    """As a list of rows, with None for each lost sample."""
    rows = []
    for piece in pieces:
        rows += piece.tolist() if isinstance(piece, np.ndarray) else []
        rows += [None] * piece.samples if isinstance(piece, Gap) else []
    return rows


class Listener:
    def __init__(self, address, **options):
        self.inbox, self.pieces = Inbox(find_source(str(address), Options(**options))), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.inbox.stop()

    def until(self, test, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not test():
            assert time.monotonic() < deadline, self.pieces[-3:]
            meanwhile()
            self.pieces += [piece for piece, _ in self.inbox.take(0.05)]

    def until_row(self, row, meanwhile=lambda: None):
        self.until(lambda: row in self.rows, meanwhile)

    def until_notice(self, kind):
        self.until(lambda: kind in [piece.kind for piece in self.of(Notice)])

    def of(self, kind):
        return [piece for piece in self.pieces if isinstance(piece, kind)]

    @property
    def rows(self):
        return stream_of(self.pieces)

    @property
    def about(self):
        (about,) = self.of(About)
        return about
