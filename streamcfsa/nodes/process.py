"""A node's process: its allocations, and its share of the processor."""

import os
import platform
import struct
import sys
from contextlib import suppress
from pathlib import Path

from streamcfsa.runtime.pages import keep_freed

# Against one busy process, this leaves a quarter of a core.
ESTIMATOR_NICENESS = 5
# From Linux 6.12 on, a thread that wakes can push aside one with a longer time slice.
SHORT_SLICE_SECONDS, LONG_SLICE_SECONDS = 1e-4, 0.02
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000
# Python has no binding for this system call, nor has glibc before 2.41.
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


def tune(role: str) -> None:
    if role in ("plant", "forecaster"):
        keep_freed()
    elif sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        # The others keep their share of the processor, but never push a forecast aside on waking.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def yield_processor() -> None:
    """Let other processes go first, while keeping a share."""
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
        return
    with suppress(OSError):
        niceness = max(os.getpriority(os.PRIO_PROCESS, 0), ESTIMATOR_NICENESS)
        os.setpriority(os.PRIO_PROCESS, 0, niceness)
        # Linux may share the processor out by session first, and a supervised node is one.
        if os.getsid(0) == os.getpid():
            Path("/proc/self/autogroup").write_text(str(niceness))


def request_slice(seconds: float) -> None:
    """For every thread, ZeroMQ's too. It needs no privilege, and changes nobody's share."""
    if sys.platform != "linux" or not (call := _SCHED_SETATTR.get(platform.machine())):
        return
    import ctypes

    with suppress(OSError):
        for thread in (int(task.name) for task in Path("/proc/self/task").iterdir()):
            if (policy := os.sched_getscheduler(thread)) in (os.SCHED_OTHER, os.SCHED_BATCH):
                nice, runtime = os.getpriority(os.PRIO_PROCESS, thread), round(1e9 * seconds)
                sched_attr = struct.pack("IIQiIQQQ", 48, policy, 0, nice, 0, runtime, 0, 0)
                ctypes.CDLL(None).syscall(call, thread, sched_attr, 0)
