"""Writing report.html."""

import base64
import hashlib
import io
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from streamcfsa.errors import InputError
from streamcfsa.experiments.launch.jobs import RECORDING, REPORT, recording_at
from streamcfsa.files.recording import Recording
from streamcfsa.model.archive import replacing
from streamcfsa.monitor import pages
from streamcfsa.monitor.report.charts import charts_of
from streamcfsa.monitor.report.control import control_section
from streamcfsa.monitor.report.cycle import cycle_sections
from streamcfsa.monitor.report.digest import Digest
from streamcfsa.monitor.report.errors import error_section
from streamcfsa.monitor.report.found import shares_section, spectrum_section
from streamcfsa.monitor.report.orbit import orbit_sections
from streamcfsa.monitor.report.section import Section
from streamcfsa.monitor.report.targets import target_section
from streamcfsa.monitor.report.verdict import verdict

# Sharp on a dense screen, at about a megabyte a report.
DOTS_PER_INCH = 140
# By this, in its first kilobyte, a file is known to be a report that can be made again.
SIGNATURE = b'<meta name="generator" content="streamcfsa report">'
STYLE = {
    "text.parse_math": False,  # names stay text: Matplotlib would read $…$ as mathematics
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.edgecolor": "0.7",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "grid.color": "0.93",
}


def write_report(source: Path, force: bool = False) -> Path:
    """Draw a recorded run as one self-contained HTML page, beside its recording.

    Parameters
    ----------
    source
        A run's folder, or a recording.
    force
        Whether to replace a file that is in the way and is not an earlier report.

    Returns
    -------
    Path
        `report.html` in a run's folder, or `NAME.html` beside `NAME.mcap`.

    Raises
    ------
    InputError
        If there is no recording with states to show, or another file is in the way.
    """
    recording = Recording(recording_at(source))
    path = recording.path.with_suffix(".html")
    path = path.with_name(REPORT) if recording.path.name == RECORDING else path
    if os.path.lexists(path) and not (force or _is_report(path)):
        raise InputError(f"{path} exists and is not a report; give --force to replace it")
    page = report_page(recording)
    with replacing(path) as file:
        file.write(page.encode())
    return path


def report_page(recording: Recording) -> str:
    with threadpool_limits(1), style.context(["default", STYLE]), warnings.catch_warnings():
        # A glyph that the font lacks or a curve with no points is plain to see in the picture.
        warnings.simplefilter("ignore")
        digest = Digest(recording)
        drawn = [part._asdict() | _pictures(part, digest.start.dt) for part in sections(digest)]
    settings = {"recording": recording.about, "scenario": recording.start.scenario}
    return pages.render(
        "report.html",
        summary=digest.summary,
        verdict=verdict(digest.summary),
        warnings=list(_warnings(digest)),
        sections=drawn,
        script=(script := pages.source("charts.js")),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
    )


def sections(digest: Digest) -> Iterator[Section]:
    if digest.has_target:
        yield target_section(digest)
    yield from orbit_sections(digest)
    yield error_section(digest)
    yield spectrum_section(digest)
    yield shares_section(digest)
    yield from cycle_sections(digest)
    if digest.start.actuators and not digest.has_target:
        yield control_section(digest)


def _warnings(digest: Digest) -> Iterator[str]:
    if not digest.is_whole:
        yield (
            f"The recording ends at sample {digest.end - 1}, before the run did: it was cut short "
            "or reached its size limit. The figures above are those of its last moments."
        )
    if (every := digest.recording.every) > 1:
        yield f"The recording holds one sample in {every}, and the pictures show only those."
    if digest.is_complex:
        yield "The stream is complex, and the pictures show its real part."


def _pictures(section: Section, dt: float | None) -> dict[str, object]:
    if (figure := section.figure) is None:
        return {"png": None}
    png = _png(figure)
    if section.narrow:
        return {"png": png, "narrow_png": _png(section.narrow())}
    return {"png": png, "charts": charts_of(figure, dt)}


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def _is_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return SIGNATURE in file.read(1024)
    except OSError:
        return False
