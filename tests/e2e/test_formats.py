"""A store of each released format opens whole. Never write the files in stores/ anew."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "dump", sorted(Path(__file__).parent.glob("stores/*.sql")), ids=lambda path: path.stem
)
def test_a_store_of_a_released_format_is_served(lab, dump):
    with closing(sqlite3.connect(lab.directory / "store")) as store:
        store.executescript(dump.read_text())
    gateway = lab.proxy(lab.origin(lab.directory / "store"))
    features = gateway.items("wells", "limit=100").json["features"]
    assert {
        each["id"]: each["geometry"] and each["geometry"]["coordinates"] for each in features
    } == {n: [n % 8, n // 8] if n < 40 else None for n in range(41)}
    assert gateway.get("/collections/wells/items/33").json["properties"]["name"] == "well 33"
