"""What names, units and instrument settings say about time."""

import re
from collections.abc import Sequence

from streamcfsa.errors import InputError

# Two settings give the same step if they are this close, since either may be printed short.
SAME_STEP = 0.05

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-12: "ps picosecond",
        1e-9: "ns nsec nanosecond nanos",
        1e-6: "us µs μs usec microsecond micros",
        1e-3: "ms msec millisecond millis",
        1.0: "s sec second sek sekunden",
        60.0: "min minute",
        3600.0: "h hr hour",
        86400.0: "d day",
    }.items()
    for spelling in spellings.split()
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_HERTZ |= {f"{p}{s}/s": _HERTZ[f"{p}hz"] for p in ("", "k", "m", "g") for s in ("s", "sa")}

_TIME = re.compile(
    r"(elapsed|relative|rel|abs|sim|unix|epoch|date|sample)? ?"
    r"(times?|time ?stamps?|zeit|zeitstempel|temps|tiempo|tempo|tijd|czas|время|时间|時間)"
)
_PERHAPS_TIME = re.compile(
    r"t|ds|ts|tt|tout|tvec|tspan|x value|x axis|date|datum|epoch|elapsed|years?|yr"
)
_INDEX = re.compile(
    r"|x|n|i|k|id|idx|nr|no|index|row|seq|sequence|count|frame|(time ?)?step|scan|iter|iteration"
    r"|samples?( (no|nr|number|index))?|unnamed 0"
    r"|(rec|record|row|scan)( ?(no|nr|nbr|num|number))?|index level 0"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[munµμkM]?(V|A|W|Hz|Pa|N|Nm|m|g|T|K|VA|var|bar|m/s|m/s2|m/s²|m/s\^2)"
    r"|(?i:volts?|amps?|amperes?|watts?|deg|rad|rpm|db|pu|°c|degc|%|-|sequence|units?)"
)
_STEP = re.compile(
    r"dt|ts|delta ?[tx]|x? ?(increment|incr?)|t ?interval|(time ?)?step|h ?resolution"
    r"|sampl(e|ing) ?(interval|period|time)"
)
_RATE = re.compile(r"fs|sr|rate|s(ampl(e|ing))? ?(rate|freq|frequency)")
# These also name a shaft's rate, a solver's count of steps, or a step in space.
_VAGUE = re.compile(r"rate|(time ?)?step|increment|incr?")
_START = re.compile(r"t0|x0|t? ?start|x ?origin|h ?offset")
_SERIES = re.compile(
    r"(.* )?(name|channel|chan|ch|tag|tagname|sensor|signal|variable|var|field|measurement|metric"
    r"|series|parameter|quantity|probe|station|site|device|topic|key|item|entity|id)"
    r"( (no|nr|number|index))?"
)
_REMARK = re.compile(
    r"(.* )?(status|state|flags?|quality|mode|comments?|notes?|units?|day|weekday|dow|month|season)"
)
# Where words meet in TimeUS, timeS, tMs and timestampms.
_JOINT = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z][A-Za-z]|S$)|(?<=^t)(?=[A-Z][a-zS])|(?<=In)(?=[A-Z])"
    r"|(?i:(?<=time)|(?<=stamp))(?=(?i:[mun]s|[mun]?sec)$)"
)
_SETTING = re.compile(
    r"([^\W\d][^,;:=\t]{0,40}?)[\s,;:=\"]+([+-]?[\d.][\d.,eE+-]*)\s*([^\W\d][\w/]*|)"
)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+(?:/s)?", _JOINT.sub(" ", name).lower())


def _seconds(word: str) -> float | None:
    return _SECONDS.get(word) or (_SECONDS.get(word.removesuffix("s")) if len(word) > 3 else None)


def seconds_in(unit: str) -> float | None:
    return _seconds(unit.strip().lower())


def _stem(name: str) -> str:
    """The name without its unit."""
    words = _words(name)
    while len(words) > 1 and (_seconds(words[-1]) or words[-1] in (*_HERTZ, "in", "utc")):
        words.pop()
    return " ".join(words)


def time_unit(name: str) -> float | None:
    """Seconds in the unit with which a name such as 'Time (ms)' ends."""
    words = _words(name)
    return _seconds(words[-1]) if words else None


def is_time(name: str) -> bool:
    return _TIME.fullmatch(_stem(name)) is not None


def may_be_time(name: str) -> bool:
    """Such a column is time only if it rises: T is also a temperature."""
    stem = _stem(name)
    is_unit = time_unit(name) is not None and (len(name) > 1 or name == "s")
    return is_unit or _PERHAPS_TIME.fullmatch(stem) is not None or _TIME.search(stem) is not None


def is_frequency(name: str) -> bool:
    """Whether such an axis is a spectrum's."""
    words = _words(name)
    if not words or may_be_time(name):  # as in "Time at 100 Hz"
        return False
    return words[-1] in _HERTZ or words[0] in ("frequency", "freq")


def is_date(name: str) -> bool:
    return re.search("date|datum|stamp|month", name.lower()) is not None


def is_year(name: str) -> bool:
    return re.fullmatch(r"(.* )?(years?|yr|jahr)|decimal date|date", _stem(name)) is not None


def names_series(name: str) -> bool:
    """Whether such a column of a long table says which channel a row belongs to."""
    return _SERIES.fullmatch(" ".join(_words(name))) is not None


def is_remark(name: str) -> bool:
    return _REMARK.fullmatch(" ".join(_words(name))) is not None


def is_value(name: str) -> bool:
    return " ".join(_words(name)) in ("value", "values", "val", "reading", "wert")


def is_index(name: str) -> bool:
    return _INDEX.fullmatch(" ".join(_words(name))) is not None


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None or _seconds(cell.lower()) is not None


def stated_start(settings: Sequence[tuple[str, float]]) -> float | None:
    starts = [
        value * (time_unit(name) or 1.0)
        for name, value in settings
        if _START.fullmatch(_stem(name)) and abs(value) < float("inf")
    ]
    return starts[-1] if starts else None


def stated_step(settings: Sequence[tuple[str, float]]) -> tuple[str, float] | None:
    """The step that named numbers give, such as ('Sample rate kHz', 10), and which one does."""
    steps = [(name.strip(), dt) for name, value in settings if (dt := step_in(name, value))]
    steps = [each for each in steps if not is_vague(each[0])] or steps
    for name, dt in steps[1:]:
        if abs(dt / steps[0][1] - 1) > SAME_STEP:
            raise InputError(
                f"{steps[0][0]!r} gives a step of {steps[0][1]:g} s, but {name!r} gives {dt:g} s; "
                "give the right one with --dt"
            )
    return steps[0] if steps else None


def is_vague(name: str) -> bool:
    return _VAGUE.fullmatch(_stem(name)) is not None


def step_in(name: str, value: float) -> float | None:
    stem, unit = _stem(name), time_unit(name)
    if not 1e-300 < value < 1e300:
        return None
    if _STEP.fullmatch(stem):
        return value * (unit or 1.0)
    if _RATE.fullmatch(stem):  # some loggers give their "rate" in seconds
        return value * unit if unit else 1 / (value * _HERTZ.get(_words(name)[-1], 1.0))
    return None


def setting_in(line: str, decimal: str) -> list[tuple[str, float]]:
    """The named number with which a line such as 'Sample rate: 10 kHz' begins, if it does."""
    found = _SETTING.match(line.lstrip('" \t'))
    if found is None:
        return []
    number = found[2].replace(",", ".") if decimal == "," else found[2].partition(",")[0]
    try:
        return [(f"{found[1]} {found[3]}", float(number))]
    except ValueError:
        return []
