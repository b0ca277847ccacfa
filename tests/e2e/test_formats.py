"""A store of each released format opens whole. Never write the files in stores/ anew."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from lab.network import cairn
from support import run_cairn
from wells import BEARER, ITEMS, well

DUMPS = sorted(Path(__file__).parent.glob("stores/*.sql"))
NEW_TABLES = {
    2: ["writes"],
    3: ["edits", "overtaken", "edited", "writers", "conflicts"],
    4: ["edited_before"],
}


def test_a_newer_format_is_refused_by_its_number(wells):
    with closing(sqlite3.connect(wells.store)) as store:
        store.execute("PRAGMA user_version = 99")
    for words in (["pubkey"], ["import", wells.source]):
        done = run_cairn(*words, "--store", wells.store)
        assert done.returncode == 1 and "store format 99" in done.stderr


@pytest.mark.parametrize("older", [1, 2, 3])
def test_an_older_format_is_migrated_at_its_first_change(lab, wells, older):
    newest = wells.ask("PRAGMA user_version")
    with closing(sqlite3.connect(wells.store)) as store:
        for table in (name for made, names in NEW_TABLES.items() if made > older for name in names):
            store.execute(f"DROP TABLE {table}")
        store.execute(f"PRAGMA user_version = {older}")
    origin = lab.origin(wells.store, *wells.writable)
    assert origin.request("PUT", f"{ITEMS}/7", well(1, 1, 1), BEARER).status == 204
    assert wells.ask("PRAGMA user_version") == newest > older
    assert "1 changed, 0 removed, 1499 unchanged" in cairn(
        "import", wells.source, "--store", wells.store
    )


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.stem)
def test_a_store_of_a_released_format_is_served(lab, dump):
    with closing(sqlite3.connect(lab.directory / "store")) as store:
        store.executescript(dump.read_text())
    gateway = lab.proxy(lab.origin(lab.directory / "store"))
    features = gateway.items("wells", "limit=100").json["features"]
    assert {
        each["id"]: each["geometry"] and each["geometry"]["coordinates"] for each in features
    } == {n: [n % 8, n // 8] if n < 40 else None for n in range(41)}
    assert gateway.get("/collections/wells/items/33").json["properties"]["name"] == "well 33"
