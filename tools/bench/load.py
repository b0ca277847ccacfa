"""Puts a load on a server from another core, and reads what it cost the server."""

import os
import re
from pathlib import Path

from lab.hosts import Host

CORES = sorted(os.sched_getaffinity(0))
ON_SERVER_CORE = ("taskset", "-c", CORES[0])
ON_LOAD_CORE = ("taskset", "-c", CORES[-1])

SCRIPT = """
local requests, next_one = {}, 0
function init(arguments)
  for target in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("GET", target) end
end
function request()
  next_one = next_one % #requests + 1
  return requests[next_one]
end
"""


def cpu_ns(pid: int) -> int:
    """User and system time, of every thread."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks)


def resident_bytes(pid: int, field: str = "VmHWM") -> int:
    found = re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) * 1024


def cpu_us_a_request(pid: int, port: int, targets: list[str], scratch: Path, seconds: int) -> float:
    (scratch / "load.lua").write_text(SCRIPT)
    (scratch / "targets").write_text("\n".join(targets))
    before = cpu_ns(pid)
    report = Host().run(
        *ON_LOAD_CORE,
        *f"wrk -t1 -c32 -d{seconds}s http://127.0.0.1:{port}".split(),
        *("-s", scratch / "load.lua", "--", scratch / "targets"),
    )
    spent = cpu_ns(pid) - before
    count = re.search(r"(\d+) requests in", report)
    if not count or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(report)
    return spent / 1000 / int(count[1])
