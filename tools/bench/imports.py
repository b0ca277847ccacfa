"""Importing points, against ogr2ogr and at ten times the size."""

import os
import random
import subprocess
import time
from pathlib import Path

from lab.network import CAIRN, Lab

MILLION = 1_000_000
GIB = 1 << 30


def write_points(path: Path, count: int) -> None:
    rng = random.Random(count)
    with path.open("w") as file:
        file.write("id,lon,lat,name,depth\n")
        for number in range(count):
            lon, lat = rng.uniform(-180, 180), rng.uniform(-90, 90)
            file.write(f"{number},{lon:.6f},{lat:.6f},well {number},{rng.randrange(300)}\n")


def measure(output: Path, *words: str | Path) -> tuple[float, float]:
    """Seconds, and peak resident GiB."""
    start = time.monotonic()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.monotonic() - start
    if status:
        raise RuntimeError(f"{words} failed")
    output.unlink()
    return seconds, usage.ru_maxrss * 1024 / GIB


def run(lab: Lab) -> bool:
    source, store, package = (lab.directory / name for name in ("in.csv", "store", "out.gpkg"))
    columns = "-oo X_POSSIBLE_NAMES=lon -oo Y_POSSIBLE_NAMES=lat -oo AUTODETECT_TYPE=YES"
    write_points(source, MILLION)
    ours, _ = measure(store, CAIRN, "import", source, "--store", store)
    theirs, _ = measure(package, "ogr2ogr", *columns.split(), package, source)
    print(f"A million points: {ours:.1f} s, {ours / theirs:.2f} of ogr2ogr's (target: at most 1)")
    write_points(source, 10 * MILLION)
    tenfold, gib = measure(store, CAIRN, "import", source, "--store", store)
    print(f"Ten million: {tenfold / ours:.1f} times as long (target: about 10), {gib:.2f} GiB (2)")
    return ours <= theirs and tenfold <= 15 * ours and gib < 2
