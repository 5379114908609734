"""The reader's time beside numpy.loadtxt's, its growth with the file, and its peak memory."""

import gzip
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import savemat, wavfile

from streamcfsa import read_table
from streamcfsa.model.arrays import Array

ROWS, CHANNELS, GROWTH = 50_000, 4, 10


def as_text(times: Array, values: Array) -> str:
    form = ",".join(["%.7f"] * (1 + CHANNELS))
    return "".join(form % tuple(row) + "\n" for row in np.column_stack([times, values]).tolist())


def write_files(folder: Path, rows: int) -> list[Path]:
    rng = np.random.default_rng(0)
    times, values = 1e-3 * np.arange(rows), rng.standard_normal((rows, CHANNELS))
    text = as_text(times, values)
    dates = (np.datetime64("2024-01-01T00:00:00") + np.arange(rows)).astype(str)
    cells = (line.partition(",")[2] for line in text.split())
    texts = {
        "plain.csv": text,
        "decimal-comma.csv": text.replace(",", ";").replace(".", ","),
        "trailing-comma.csv": text.replace("\n", ",\n"),
        "dates.csv": "".join(f"{date},{rest}\n" for date, rest in zip(dates, cells, strict=True)),
        "uneven.csv": as_text(np.cumsum(rng.uniform(2e-4, 18e-4, rows)), values),
    }
    folder.mkdir()
    for name, content in texts.items():
        (folder / name).write_text(content)
    (folder / "plain.csv.gz").write_bytes(gzip.compress(text.encode(), 1))
    np.save(folder / "array.npy", values)
    savemat(folder / "array.mat", {"x": values})
    wavfile.write(folder / "sound.wav", 1000, (1000 * values).astype("i2"))
    return sorted(folder.iterdir())


def seconds(work: Callable[[], object]) -> float:
    """The least processor time of three runs."""
    spent = []
    for _ in range(3):
        began = time.process_time()
        work()
        spent.append(time.process_time() - began)
    return min(spent)


def peak_over_array(path: Path) -> float:
    tracemalloc.start()
    samples = read_table(path).samples
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / samples.nbytes


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        small = write_files(Path(name, "small"), ROWS)
        large = write_files(Path(name, "large"), GROWTH * ROWS)
        reference = seconds(partial(np.loadtxt, Path(name, "large/plain.csv"), delimiter=","))
        print(f"{GROWTH * ROWS} rows of {CHANNELS} channels; numpy.loadtxt takes {reference:.2f} s")
        print(f"{'':20}{'time / loadtxt':>16}{'time / a tenth':>16}{'memory / array':>16}")
        for tenth, whole in zip(small, large, strict=True):
            short, long = (seconds(partial(read_table, path)) for path in (tenth, whole))
            figures = long / reference, long / short, peak_over_array(whole)
            print(f"{whole.name:20}" + "".join(f"{figure:16.2f}" for figure in figures))
        print("MAT's figures leave out the child process that reads it.")


if __name__ == "__main__":
    main()
