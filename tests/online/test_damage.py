"""Kernels check no bounds. Here they are compiled to, and no damaged model may make them object."""

import json
import os
import random
import subprocess
import sys
import tempfile
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from tests.mutants import damaged_json, places

MUTANTS = 150


def damaged_models(meta, arrays, count):
    chance, names = random.Random(0), sorted(arrays)
    for seed in range(count):
        name = chance.choice(names)
        array, axis = arrays[name], chance.randrange(arrays[name].ndim)
        if seed % 3 == 0:
            yield next(damaged_json(meta, 1, seed)), arrays
        elif seed % 3 == 1 and array.size:
            changed = array.copy()
            changed.flat[chance.choice([0, -1, slice(None)])] = chance.choice(
                [0, -1, -1e9, 1e9, 1e18, 1e300, 1e-300, np.nan]
            )
            yield meta, arrays | {name: changed}
        else:
            shorter, longer = np.split(array, [-1], axis)[0], np.repeat(array, 2, axis)
            others = [arrays[chance.choice(names)], array[:0], array.astype(np.int64)]
            yield meta, arrays | {name: chance.choice([shorter, longer, *others])}
    for holder, key in list(places(meta)):
        if type(number := holder[key]) is int:
            for holder[key] in (0, 10**6):
                yield meta, arrays
            holder[key] = number


def try_files(online, coming):
    from streamcfsa import InputError, OnlineCFSA
    from streamcfsa.model.archive import read_archive, write_archive

    with tempfile.TemporaryDirectory() as folder:
        online.save(path := Path(folder, "saved"))
        version, meta, arrays = read_archive(path, "OnlineCFSA", 99)
        for damaged in damaged_models(meta, arrays, MUTANTS):
            write_archive(path, "OnlineCFSA", version, *damaged)
            with suppress(InputError):
                loaded = OnlineCFSA.load(path)
                loaded.forecast(70), loaded.update_many(coming), loaded.forecast_interval(3)
                yield


def try_messages(online, coming):
    from streamcfsa.nodes.forecaster import ForecasterNode
    from streamcfsa.stream.messages import Model, Start, State

    fit = online._estimator.fit
    meta, arrays = json.loads(json.dumps(fit.pack()[0])), fit.pack()[1]
    for damaged in damaged_models(meta, arrays, MUTANTS):
        node = ForecasterNode()
        node.receive(Start("r", coming.shape[1], horizons=(1, 70)), 0)
        node.receive(Model("r", fit.samples - 1, *damaged), 0)
        for seq, values in enumerate(coming[:20], fit.samples):
            node.receive(State("r", seq, values), 0)
        while node.due() <= 0:
            list(node.poll(0))
        if not node.counts.malformed:
            yield


def test_no_damaged_file_or_message_leads_a_kernel_out_of_bounds(tmp_path):
    checking = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    options = {"env": checking, "cwd": Path(__file__).parents[2], "text": True}
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    trials = subprocess.run([sys.executable, "-m", __name__], **options)
    assert trials.returncode == 0, trials.stderr
    # Damage that passes the checks is what could reach a kernel.
    assert min(json.loads(trials.stdout)) > MUTANTS / 5
    using = [sys.executable, "-c", "import streamcfsa.nodes.forecaster"]
    assert subprocess.run(using, **options, check=True).stderr == ""


if __name__ == "__main__":
    from tests.streams import eventful, learned

    narrow, wide = ((learned(stream[:350]), stream[350:420]) for stream in map(eventful, (2, 70)))
    files, messages = try_files(*narrow), chain(try_messages(*narrow), try_messages(*wide))
    print([len(list(files)), len(list(messages))])
