"""Puts a load on a server from another core, and reads what it cost the server."""

import math
import os
import re
import socket
import statistics
import struct
import subprocess
from dataclasses import dataclass
from pathlib import Path

from lab.network import CAIRN

CORES = sorted(os.sched_getaffinity(0))
ON_SERVER_CORE = ("taskset", "-c", CORES[0])
ON_LOAD_CORE = ("taskset", "-c", CORES[-1])

# A request, and the size of its reply
Exchange = tuple[bytes, int]


@dataclass
class Outcome:
    count: int
    median_us: float
    p99_us: float


def cpu_ns(pid: int) -> int:
    """User and system time, of every thread and child."""
    total = 0
    for task in Path(f"/proc/{pid}/task").iterdir():
        total += int((task / "schedstat").read_text().split()[0])
        total += sum(cpu_ns(int(child)) for child in (task / "children").read_text().split())
    return total


def resident_bytes(pid: int, field: str = "VmHWM") -> int:
    found = re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) * 1024


def drive(
    sockets: list[socket.socket], exchanges: list[Exchange], seconds: float, gap_us: int = 0
) -> Outcome:
    """Paced requests go ahead of whatever else runs on the load's core."""
    records = b"".join(
        struct.pack("<II", len(request), size) + request for request, size in exchanges
    )
    descriptors = [each.fileno() for each in sockets]
    urgent = ("chrt", "--fifo", 1) if gap_us else ()
    words = [
        *ON_LOAD_CORE,
        *urgent,
        CAIRN.parent / "tools/bench/drive",
        seconds,
        gap_us,
        *descriptors,
    ]
    done = subprocess.run(
        list(map(str, words)),
        input=records,
        stdout=subprocess.PIPE,
        pass_fds=descriptors,
        check=True,
    )
    count, median_ns, p99_ns = map(int, done.stdout.split())
    return Outcome(count, median_ns / 1000, p99_ns / 1000)


def spread(samples: list[float], digits: int = 1) -> str:
    middle, least, most = statistics.median(samples), min(samples), max(samples)
    return f"{middle:.{digits}f} ({least:.{digits}f} to {most:.{digits}f})"


def judge(what: str, figure: float, at_most: float = math.inf, at_least: float = 0) -> bool:
    met = at_least <= figure <= at_most
    target = f"at least {at_least}" if at_least else f"at most {at_most}"
    print(f"  {what}: {figure:.2f} (target: {target}){'' if met else '  MISSED'}")
    return met


def ratio(one: list[float], other: list[float]) -> float:
    """The median over the rounds, since both of a pair meet the same state of the machine."""
    return statistics.median(a / b for a, b in zip(one, other, strict=True))
