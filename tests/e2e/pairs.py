"""Asks for joins, and answers them from the source files by GEOS, GeographicLib and SQLite."""

import csv
import json
import sqlite3
from contextlib import closing
from urllib.parse import urlencode

from lab.network import cairn
from support import data_file

PLACES = "ne_10m_populated_places_simple.json"
SOURCES = {
    "airports": ("airports.csv", "--id", "icao"),
    "runways": ("runways.csv", "--lon", "le_longitude_deg", "--lat", "le_latitude_deg"),
    "navaids": ("navaids.csv",),
    "countries": ("countries.csv",),
    "borders": ("ne_110m_admin_0_countries.json", "--id", "NAME"),
    "rivers": ("ne_50m_rivers_lake_centerlines.json",),
    "places": (PLACES,),
}


def make_store(path, *layers):
    for layer in layers:
        source, *flags = SOURCES[layer]
        cairn("import", data_file(source), "--store", path, "--layer", layer, *flags)
    return path


def features_of(layer):
    return json.loads(data_file(SOURCES[layer][0]).read_text())["features"]


def ask(node, **parameters):
    named = {name.replace("_", "-"): value for name, value in parameters.items()}
    return node.get(f"/join?{urlencode({'limit': 10000} | named)}")


def pages_of(node, **parameters):
    page = ask(node, **parameters)
    while True:
        assert page.status == 200 and page.json["cairn"]["complete"], page.body[-500:]
        yield page.json
        if not page.link("next"):
            return
        page = node.get(page.link("next"))


def pairs_of(node, **parameters):
    return [pair for page in pages_of(node, **parameters) for pair in page["features"]]


def columns(pairs, *names):
    return sorted(tuple(pair["properties"][name] for name in names) for pair in pairs)


def ids(pairs):
    return columns(pairs, "left_id", "right_id")


def by_sqlite(statement, *layers):
    with closing(sqlite3.connect(":memory:")) as database:
        for layer in layers:
            with data_file(SOURCES[layer][0]).open(encoding="utf-8") as file:
                names, *rows = csv.reader(file)
            database.execute(f"CREATE TABLE {layer} ({', '.join(names)})")
            database.executemany(f"INSERT INTO {layer} VALUES ({','.join('?' * len(names))})", rows)
        return sorted(database.execute(statement))
