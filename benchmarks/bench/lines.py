"""A line of the benchmark's table: the work, its cost, and whether that meets its target."""

import sys
import time
from pathlib import Path

from benchmarks.bench.timing import Cost

MB, GIB = 10**6, 2**30
WEAKCS = Path(sys.executable).with_name("weakcs")

Line = tuple[str, ...]


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def memory(size: float) -> str:
    return f"{size / MB:,.0f} MB"


def timed(work: str, ours: Cost, yardstick: str, theirs: Cost, most: float) -> Line:
    """The target is that ours takes at most `most` times as long."""
    ratio = ours.seconds / theirs.seconds
    if most <= 0.1:
        result, target = f"{1 / ratio:.1f} times faster", f"{1 / most:g} times faster"
    else:
        result, target = f"{ratio:.2f} of its time", f"at most {most:g}"
    against = f"{yardstick}: {duration(theirs.seconds)}"
    return work, duration(ours.seconds), against, result, target, "yes" if ratio <= most else "no"


def sized(ours: Cost, rule: str, most: float) -> Line:
    against, result = f"{rule}: {memory(most)}", f"{ours.peak / most:.2f} of it"
    met = "yes" if ours.peak <= most else "no"
    return "its peak memory, whole process", memory(ours.peak), against, result, "at most 1", met


def within(work: str, start: float, most: float | None) -> Line:
    """For work that began at the CPU time `start`, and has no peer to be set against."""
    seconds = time.process_time() - start
    target = ("none", "") if most is None else (f"{most:g} s", "yes" if seconds <= most else "no")
    return work, duration(seconds), "none", "CPU time, one run", *target
