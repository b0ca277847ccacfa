"""A layer of any size whose points need not be remembered: each follows from its id."""

import math
import random
import subprocess
from pathlib import Path

import numpy as np

from lab.network import CAIRN

STEP = 0.01  # degrees
Box = tuple[float, float, float, float]


class Lattice:
    """One point in each cell of a square grid, with properties of about an airport's length.

    The store is made only if `directory` lacks it, since ten million points take minutes.
    """

    def __init__(self, directory: Path, count: int, *flags: str) -> None:
        self.side = math.ceil(math.sqrt(count))
        self.count = count
        self.store = directory / f"lattice{count}.cairn"
        self.everywhere: Box = (-1, -1, self.side * STEP + 1, self.side * STEP + 1)
        if not self.store.exists():
            source = self.store.with_suffix(".csv")
            self.write(source)
            words = ["--id", "id", "--layer", "points", *flags]
            subprocess.run(
                [CAIRN, "import", source, "--store", self.store, *words],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            source.unlink()

    def position(self, number: int) -> tuple[float, float]:
        row, column = divmod(number, self.side)
        east, north = divmod(number * 2654435761 % 81_000_007 % 81_000_000, 9000)
        return (column * 10_000 + 500 + east) / 1e6, (row * 10_000 + 500 + north) / 1e6

    def write(self, source: Path) -> None:
        """The note is random, so that no compressor can make it less than half its length."""
        rng = np.random.default_rng(1)
        with source.open("w") as file:
            file.write("id,lon,lat,name,depth,note\n")
            for first in range(0, self.count, 10_000):
                notes = rng.bytes(60 * 10_000).hex(" ", 60).split()
                for number, note in zip(range(first, self.count), notes, strict=False):
                    lon, lat = self.position(number)
                    file.write(f"{number},{lon},{lat},Well {number},{number % 300},x{note}\n")

    def window(self, rng: random.Random, cells: int = 3) -> tuple[str, list[int]]:
        """A query for a square of cells anywhere, and the ids in it."""
        west, south = (rng.randrange(self.side - cells - 1) for _ in range(2))
        edges = (round(at * STEP, 2) for at in (west, south, west + cells, south + cells))
        rows, columns = range(south, south + cells), range(west, west + cells)
        ids = [row * self.side + column for row in rows for column in columns]
        return f"bbox={','.join(map(str, edges))}&limit=10000", ids
