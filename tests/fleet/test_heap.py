"""The running agent's threads must not each keep a heap of their own."""

import platform
import subprocess
import sys

import pytest

PROGRAM = """
import ctypes, sys, threading
from contextlib import nullcontext
from pumpwarden.runtime.interpreter import tuned_for

def heaps():
    ctypes.CDLL(None).malloc_stats()
    print("--", file=sys.stderr)

def work():
    held = bytearray(50_000)
    together.wait()

with {context}:
    heaps()
    together = threading.Barrier(4)
    threads = [threading.Thread(target=work) for _ in range(4)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    heaps()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc gives each thread a heap")
@pytest.mark.parametrize(("context", "added"), [("tuned_for([])", 0), ("nullcontext()", 4)])
def test_new_threads_add_no_heap(context, added):
    command = [sys.executable, "-c", PROGRAM.format(context=context)]
    before, after, _ = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split("--")
    assert after.count("Arena") - before.count("Arena") == added
