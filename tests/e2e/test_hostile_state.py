"""A forged cache.sqlite must not crash or hang a gateway, nor change an answer."""

import random
import sqlite3
from contextlib import closing

import pytest

from lab.hosts import wait_until
from support import ask_grid, run_cairn

ENDLESS = "(WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n)"
FORGERIES = {
    "trigger": f"CREATE TRIGGER t AFTER INSERT ON nodes BEGIN SELECT {ENDLESS}; END",
    "view": f"DROP TABLE nodes; CREATE VIEW nodes AS SELECT {ENDLESS} AS used",
    "no table": "DROP TABLE parents",
    "other columns": "ALTER TABLE nodes DROP COLUMN mark",
    "huge row": "UPDATE blocks SET body = zeroblob(2e7) WHERE node % 20 = 0",
    "no blocks": "DELETE FROM blocks WHERE node % 3 = 0",
    "false summaries": "UPDATE nodes SET held = -1, whole = -1, count = 32",
    "huge numbers": "UPDATE nodes SET own_bytes = 1 << 62, bytes = -1, features = -1",
    "levels": "UPDATE nodes SET level = node % 14; UPDATE heads SET level = 99",
    "loops": "INSERT OR IGNORE INTO parents SELECT node, node & 0xffffffff, 99 FROM nodes",
    "names": "INSERT OR IGNORE INTO names VALUES (-5), (0x7fffffffffffffff)",
    "settings": "UPDATE settings SET value = substr(value, 1, 9) || zeroblob(5000)",
}


@pytest.fixture
def kept(lab, grid):
    origin, state = lab.origin(grid), lab.directory / "state"
    gateway = lab.proxy(origin, "--state-dir", state)
    assert run_cairn("keep", "add", "a", "--bbox", "1,1,4,4", "--url", gateway.url).returncode == 0
    gateway.stop()
    return origin, state


def use(lab, origin, state):
    gateway = lab.proxy(origin, "--state-dir", state, "--cache-size", "100K")
    ask_grid(gateway, 0, 0, 5, 5)
    assert gateway.get("/collections/grid/items/2222").json["id"] == 2222
    assert gateway.get("/coverage?layer=grid").status == 200
    assert gateway.request("PUT", "/keep/b?bbox=3,3,6,6").status == 200
    wait_until(lambda: gateway.get("/keep/b").json.get("state") != "fetching", "the fetch to end")
    assert gateway.stop() == 0


@pytest.mark.parametrize("forgery", FORGERIES)
def test_forged_tables(lab, kept, forgery):
    origin, state = kept
    with closing(sqlite3.connect(state / "cache.sqlite")) as database:
        database.executescript(FORGERIES[forgery])
    use(lab, origin, state)


def test_random_bytes_in_its_pages(lab, kept):
    origin, state = kept
    sound, rng = (state / "cache.sqlite").read_bytes(), random.Random(1)
    page = int.from_bytes(sound[16:18], "big")
    for _ in range(12):
        forged = bytearray(sound)
        for _ in range(6):
            start = rng.randrange(1, len(sound) // page) * page
            forged[start + rng.randrange(rng.choice([16, 200, page]))] = rng.randrange(256)
        (state / "cache.sqlite").write_bytes(forged)
        use(lab, origin, state)
