import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def table(headers: list[str], rows: list[list[object]]) -> None:
    print()
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def timed(work):
    """The result, and the CPU seconds that it took."""
    began = time.process_time()
    return work(), time.process_time() - began


def resident_mib(pid="self", kind="VmRSS"):
    return int(re.search(rf"{kind}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def in_parallel(work, cases):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, cases))


def fresh_seeds(count):
    """Thresholds were tuned on seeds below 1,000. PUMPWARDEN_FIRST_SEED chooses others than those scored."""
    first = int(os.environ.get("PUMPWARDEN_FIRST_SEED", 10_000))
    return range(first, first + count)


def share(flags):
    flags = list(flags)
    return f"{sum(flags)} of {len(flags)}"
