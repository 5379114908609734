"""`--force` keeps the earlier results until the new ones have ended well."""

import json
import resource
import signal

import psutil
import pytest

from streamcfsa import OnlineCFSA
from streamcfsa.errors import InputError
from streamcfsa.experiments.launch.replacing import Replacement
from streamcfsa.files.recording import Recording
from tests.loop import (
    ENDLESS,
    QUICK,
    STREAMCFSA,
    Loop,
    is_running,
    own_plant,
    streamcfsa,
    wait_until,
)

NAMES = ("recording.mcap", "summary.json", "report.html")


@pytest.fixture
def out(tmp_path):
    (out := tmp_path / "out").mkdir()
    for name in NAMES:
        (out / name).write_text("precious")
    return out


def holds_the_earlier_run(folder):
    return all((folder / name).read_bytes() == b"precious" for name in NAMES)


def test_a_plant_that_dies_costs_no_earlier_run(out, tmp_path):
    mine = own_plant(
        tmp_path,
        "class Mine:\n"
        "    def __init__(self, seed): self.left = 3\n"
        "    def observe(self): return [1 / self.left]\n"
        "    def step(self, inputs): self.left -= 1\n",
    )
    said = streamcfsa("run", mine, "--out", out, "--force", status=1).stderr
    assert holds_the_earlier_run(out)
    assert f"{out / NAMES[0]} is kept, and the new results are in {out / 'unfinished-1'}" in said
    assert "line 3" in json.loads((out / "unfinished-1/summary.json").read_text())["error"]


def test_nor_does_a_full_disk(out):
    def fill_disk_at_50_kb():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    flags = ["--set=run.steps=300", "--out", out, "--force"]
    assert "is kept" in streamcfsa("run", *QUICK, *flags, preexec_fn=fill_disk_at_50_kb).stderr
    assert holds_the_earlier_run(out)


@pytest.mark.parametrize(
    ("how", "status", "earlier", "new"),
    [(signal.SIGKILL, -9, ".", "unfinished-1"), (signal.SIGINT, 0, "replaced-1", ".")],
)
def test_a_run_that_is_cut_short_leaves_both_and_says_where(out, how, status, earlier, new):
    with Loop() as loop:
        run = loop.run(*ENDLESS, "--out", out, "--force", command=STREAMCFSA)
        loop.health("forecaster", lambda health: health.samples > 100)
        nodes = psutil.Process(run.pid).children()
        run.send_signal(how)
        said = run.finish(status)[1]
        wait_until(lambda: not any(map(is_running, nodes)))
    assert holds_the_earlier_run(out / earlier)
    assert Recording(out / new / NAMES[0]).extent().rows > 50
    assert str(out / earlier) in said and str(out / new) in said


def test_a_recorder_that_hears_no_run_keeps_the_earlier_file(out):
    with Loop() as loop:
        recorder = loop.node("record", out / NAMES[0], "--force")
        wait_until((out / "unfinished-1" / NAMES[0]).exists)
        recorder.send_signal(signal.SIGINT)
        recorder.finish()
    assert holds_the_earlier_run(out)
    assert len(list(out.iterdir())) == len(NAMES)


def test_new_files_take_their_places_and_the_outdated_go(out):
    with Replacement(out, NAMES, force=True) as files:
        (files.draft / NAMES[0]).write_text("new")
        assert holds_the_earlier_run(out)
        files.accept(outdated=[NAMES[1]])
    assert {p.name: p.read_text() for p in out.iterdir()} == {NAMES[0]: "new", NAMES[2]: "precious"}


def test_a_folder_is_never_replaced(out):
    with pytest.raises(InputError, match="is a folder"):
        Replacement.of_file(out, force=True)


def with_force(path):
    with Replacement.of_file(path, force=True) as file:
        (file.draft / path.name).write_text("new")
        file.accept()


@pytest.mark.parametrize("write", [with_force, lambda path: OnlineCFSA().save(path)])
def test_a_private_file_stays_private_and_a_link_stays_a_link(out, tmp_path, write):
    (target := out / NAMES[0]).chmod(0o640)
    (link := tmp_path / "latest").symlink_to(target)
    write(link)
    assert link.is_symlink() and target.read_bytes() != b"precious"
    assert target.stat().st_mode & 0o777 == 0o640
