import json
import random

import numpy as np
import pytest

from streamcfsa import InputError
from streamcfsa.files.options import Options
from streamcfsa.sources.source import About, Garbled
from streamcfsa.sources.text import stream as text_stream
from streamcfsa.sources.text.stream import TextStream
from tests.sources.listening import stream_of

ROWS = np.random.default_rng(0).uniform(-9, 9, (700, 2)).round(2).tolist()


def parsed(text, piece_bytes=999, **options):
    stream, data = TextStream(Options(**options)), text if type(text) is bytes else text.encode()
    chunks = (data[first : first + piece_bytes] for first in range(0, len(data), piece_bytes))
    pieces = [piece for chunk in chunks for piece in stream.feed(chunk)] + [*stream.finish(True)]
    (about,) = (piece for piece in pieces if isinstance(piece, About))
    return about, stream_of(pieces), sum(isinstance(piece, Garbled) for piece in pieces)


def lines(form):
    return [form(n, a, b) for n, (a, b) in enumerate(ROWS)]


def stamp(n):
    return str(np.datetime64("2024-02-01T23:55:00") + np.timedelta64(n, "s"))


AB, NUMBERED = ("a", "b"), ("0", "1")
FORMS = {
    "spaces": ("", lambda n, a, b: f"{a} {b}", NUMBERED, None),
    "header": ("\ufeffa\tb\n", lambda n, a, b: f"{a}\t{b}\r", AB, None),
    "commas": ("t [ms];a;b\n", lambda n, a, b: f"{n * 2};{a};{b}".replace(".", ","), AB, 0.002),
    "nameless time": ("", lambda n, a, b: f"{n / 8},{a},{b}", NUMBERED, 0.125),
    "stamps": ("# a logger\nwhen,a,b\n", lambda n, a, b: f"{stamp(n)},{a},{b}", AB, 1),
    "month first": (
        "d,t,a,b\n",
        lambda n, a, b: f"02/{stamp(n)[8:10]}/2024,{stamp(n)[11:]},{a},{b}",
        AB,
        1,
    ),
    "plotter": ("", lambda n, a, b: f"a:{a},b:{b}", AB, None),
    "line by line": ("", lambda n, a, b: f"a: {a}\nb: {b}", AB, None),
    "array": ("", lambda n, a, b: json.dumps([a, b]), NUMBERED, None),
    "nested": (
        "",
        lambda n, a, b: json.dumps({"id": "x y", "time": stamp(n), "v": {"a": a, "b": b}}),
        ("v.a", "v.b"),
        1,
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("piece_bytes", [37, 10**6])
def test_a_form_is_read_however_it_is_cut_up(form, piece_bytes):
    header, line, names, dt = FORMS[form]
    about, rows, garbled = parsed(header + "\n".join(lines(line)), piece_bytes)
    assert (about.names, about.dt, rows, garbled) == (names, dt, ROWS, 0)


def test_without_time_a_garbled_line_is_a_lost_sample_and_a_message_is_none():
    text = lines(lambda n, a, b: f"{a},{b}")
    text[20], text[600], text[601], text[-1] = "1.5,x\ufffd2", "3.5", "inf,1", "-4."
    text[650] += "\nsensor ready\n# 1 comment\n\na,b"
    _, rows, garbled = parsed("\n".join(["a,b", *text]))
    assert np.isnan(rows[601][0])
    assert [n for n, row in enumerate(rows) if row != ROWS[n]] == [20, 600, 601, 699]
    assert garbled == 4


@pytest.mark.parametrize("piece_bytes", [7, 10**6])
def test_stamps_show_gaps_and_a_wrong_stamp_makes_none(piece_bytes):
    times = np.arange(700) * 10 + np.random.default_rng(0).integers(-1, 2, 700)
    times[[550, 570]] = 999_999, 3
    text = [f"{t},{a},{b}" for t, (a, b) in zip(times, ROWS, strict=True)]
    text[600] = "6?00,1"
    del text[650:660], text[30]
    _, rows, _ = parsed("\n".join(["ms,a,b", *text]), piece_bytes)
    lost = {30, 600, *range(650, 660)}
    assert rows == [None if n in lost else row for n, row in enumerate(ROWS)]


def test_stamps_given_in_bursts_make_no_gaps():
    about, rows, _ = parsed("\n".join(["time,a,b", *lines(lambda n, a, b: f"{n // 20},{a},{b}")]))
    assert (rows, about.dt) == (ROWS, pytest.approx(0.05, rel=0.05))


def test_a_record_of_other_names_is_counted_and_is_no_lost_sample():
    text = lines(lambda n, a, b: f"a:{a} b:{b}" + "\nbattery:3.3" * (n % 100 == 50))
    assert parsed("\n".join(text))[1:] == (ROWS, 7)


def test_the_flags_apply():
    text = "\n".join(["junk 1", "n,a,b", *lines(lambda n, a, b: f"{n},{a},{b}")]).encode("utf-16")
    about, rows, _ = parsed(text, encoding="utf-16", skip_lines=1, channels="b", dt=0.5)
    assert (about.names, about.dt, rows) == (("b",), 0.5, [[b] for _, b in ROWS])
    with pytest.raises(InputError, match="choose from 'a', 'b'"):
        parsed(text, encoding="utf-16", channels="c")


def test_a_slow_stream_begins_after_a_few_lines():
    now = 0.0
    stream = TextStream(Options(), lambda: now)
    assert not list(stream.feed(b"3\n1\n" * 5))
    now += text_stream.HEAD_SECONDS
    assert stream_of(stream.feed(b"")) == [[3], [1]] * 5


def test_a_line_without_end_is_not_kept(monkeypatch):
    monkeypatch.setattr(text_stream, "LONGEST_LINE", 50)
    assert parsed("3\n1\n" * 600 + "x" * 5000 + "\n2\n")[1][-2:] == [[1], [2]]
    with pytest.raises(InputError, match="has no end"):
        parsed("1" * 5000)


@pytest.mark.parametrize("form", FORMS)
def test_damage_anywhere_is_passed_over_or_refused(form):
    header, line, *_ = FORMS[form]
    chance = random.Random(0)
    for _ in range(8):
        data = bytearray((header + "\n".join(lines(line)[:60])).encode())
        for _ in range(6):
            data[chance.randrange(len(data))] = chance.choice(b'\0\xff\n\t,;:"{[e9-')
        try:
            about, rows, _ = parsed(bytes(data))
        except InputError:
            continue
        assert {len(row) for row in rows if row} == {len(about.names)}
