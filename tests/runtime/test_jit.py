"""Compiling: said once, cached, and possible with nowhere to write."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from streamcfsa.runtime.jit import NOTICE

KERNELS = """
from streamcfsa.runtime.jit import kernel

@kernel("f8(f8)")
def double(x):
    return 2 * x

@kernel("boolean(f8)")
def is_missing(x):
    return not x == x

assert double(2.0) == 4 and is_missing(float("nan"))
"""


def complaints(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment
    )
    assert not done.returncode, done.stderr
    return done.stderr.splitlines()


def test_only_the_first_use_compiles_and_says_so_once(tmp_path):
    (script := tmp_path / "kernels.py").write_text(KERNELS)
    assert [complaints(script), complaints(script)] == [[NOTICE], []]


def test_processes_may_fill_an_empty_cache_together(tmp_path):
    (script := tmp_path / "kernels.py").write_text(KERNELS)
    with ThreadPoolExecutor(2) as pool:
        assert [NOTICE] in pool.map(complaints, [script, script])
    assert complaints(script) == []


def test_it_compiles_with_nowhere_to_keep_a_cache(tmp_path):
    (script := tmp_path / "kernels.py").write_text(KERNELS)
    (blocked := tmp_path / "__pycache__").touch()
    assert complaints(script, XDG_CACHE_HOME=str(blocked), HOME=str(blocked)) == [NOTICE]


def test_help_does_not_load_the_compiler():
    code = "import sys, streamcfsa.cli.app; assert 'numba' not in sys.modules"
    assert not complaints("-c", code)
