"""A small layer that tests change, by import or by HTTP, and that is its own oracle."""

import json
import sqlite3
from contextlib import closing

from lab.hosts import Host, wait_until
from lab.network import CAIRN
from support import window

EVERYWHERE = window(-180, -90, 180, 90)
ITEMS = "/collections/wells/items"
TOKEN = "a token that nobody will guess"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


class Wells:
    def __init__(self, directory, count, program=CAIRN):
        self.program = program
        self.source, self.store = directory / "wells.csv", directory / "store"
        self.rows = {number: (number % 40 / 10, number // 40 / 10, 0) for number in range(count)}
        (directory / "token").write_text(TOKEN + "\n")
        self.writable = ("--write-token", directory / "token")

    def write(self):
        lines = (f"{key},{lon},{lat},{depth}\n" for key, (lon, lat, depth) in self.rows.items())
        self.source.write_text("id,lon,lat,depth\n" + "".join(lines))

    def publish(self, *flags):
        self.write()
        return Host().run(self.program, "import", self.source, "--store", self.store, *flags)

    def ask(self, sql):
        with closing(sqlite3.connect(self.store)) as store:
            return store.execute(sql).fetchone()[0]

    def count(self, table):
        return self.ask(f"SELECT count(*) FROM {table}")


def well(lon, lat, depth, **members):
    geometry = {"type": "Point", "coordinates": [lon, lat]}
    feature = {"type": "Feature", "geometry": geometry, "properties": {"depth": depth}}
    return json.dumps(feature | members).encode()


def served(*replies):
    return {
        each["id"]: (*each["geometry"]["coordinates"], each["properties"]["depth"])
        for reply in replies
        for each in reply.json["features"]
    }


def version_at(node):
    return node.status["layers"][0]["version"]


def wait_for_version(node, version):
    wait_until(lambda: version_at(node) == version, f"version {version}")
