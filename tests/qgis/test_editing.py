"""QGIS 3.44 opens a layer that has no feature yet, and edits it with the uplink down.

Debian's QGIS is too old to edit, so this runs another, from the folder CAIRN_QGIS.
"""

import json

import pytest

from lab.hosts import wait_until
from lab.network import cairn

# A field's name, its type in Cairn, and its type in QGIS.
FIELDS = [
    ("note", "text", "QString"),
    ("people", "integer", "qlonglong"),
    ("depth", "number", "double"),
    ("urgent", "boolean", "bool"),
    ("day", "date", "QDate"),
    ("seen", "datetime", "QDateTime"),
    ("state", "choice=open,closed", "QString"),
]
REPORT = {
    "note": "silta on poikki – älä aja",
    "people": 5_000_000_000,
    "depth": 2.5,
    "urgent": True,
    "day": "2030-01-31",
    "seen": "2030-01-31T14:05:00Z",
    "state": "open",
}
CHANGES = {
    "note": None,
    "people": 3,
    "depth": 3.0,
    "urgent": False,
    "day": "2030-02-01",
    "seen": "2030-02-01T08:00:00Z",
    "state": "closed",
}
# The type in QGIS, what is drawn, and the coordinates that it must have.
SHAPES = {
    "point": ("Point", "POINT (24.5 60)", [24.5, 60]),
    "line": ("MultiLineString", "LINESTRING (24.5 60, 25 61)", [[[24.5, 60], [25, 61]]]),
    "polygon": (
        "MultiPolygon",
        "POLYGON ((24.5 60, 25 60, 25 61, 24.5 60))",
        [[[[24.5, 60], [25, 60], [25, 61], [24.5, 60]]]],
    ),
}


def create(store, geometry):
    flags = [word for name, kind, _ in FIELDS for word in ("--field", f"{name}:{kind}")]
    cairn("layer", "create", "reports", "--store", store, "--geometry", geometry, *flags)


def features(node):
    return node.items("reports", "limit=10").json["features"]


def values(feature):
    """QGIS writes the milliseconds of a time, and leaves out a field that it has emptied."""
    found = {name: feature["properties"].get(name) for name, _, _ in FIELDS}
    return {**found, "seen": found["seen"].replace(".000", "")}


@pytest.mark.parametrize(
    ("login", "geometry"), [("basic", "point"), ("bearer", "line"), ("basic", "polygon")]
)
def test_it_adds_changes_and_deletes_with_the_uplink_down(lab, qgis, login, geometry):
    store = lab.directory / "store"
    create(store, geometry)
    token = cairn("token", "add", "anna", "--store", store).strip()
    origin = lab.origin(store)
    port = origin.origin_port
    gateway = lab.proxy(origin, "--state-dir", lab.directory / "state")
    wait_until(lambda: b"conf/update" in gateway.get("/conformance").body, "the list of tokens")
    origin.stop()
    gateway.wait_for_hops(None)

    kind, drawn, coordinates = SHAPES[geometry]
    assert qgis("open", gateway.url, "reports", login, token) == {
        "valid": True,
        "editable": True,
        "geometry": kind,
        "fields": [[name, in_qgis] for name, _, in_qgis in FIELDS],
    }
    assert qgis("read") == []

    assert "one of open,closed" in "".join(qgis("add", drawn, {"state": "ajar"}))
    assert features(gateway) == []

    assert qgis("add", drawn.replace("24.5", "20"), REPORT) == []
    (added,) = features(gateway)
    assert added["pending"] and values(added) == REPORT
    assert qgis("read") == [REPORT]

    assert qgis("change", drawn, CHANGES) == []
    (changed,) = features(gateway)
    assert (changed["id"], values(changed)) == (added["id"], CHANGES)
    assert changed["geometry"] == {"type": kind, "coordinates": coordinates}

    assert qgis("delete") == []
    assert features(gateway) == []

    assert qgis("add", drawn, REPORT) == []
    origin = lab.origin(store, "--listen", f"127.0.0.1:{port}")
    wait_until(
        lambda: {edit["state"] for edit in gateway.get("/edits").json["edits"]} == {"applied"},
        "the edits to be applied",
    )
    assert [values(each) for each in features(origin)] == [REPORT]


def test_a_created_layer_does_not_change_how_it_sees_an_imported_one(lab, qgis):
    store, source = lab.directory / "store", lab.directory / "wells.geojson"
    point = {"type": "Point", "coordinates": [24, 60]}
    wells = [
        {"type": "Feature", "id": name, "geometry": point, "properties": {"z": 1, "mixed": mixed}}
        for name, mixed in (("a", 1), ("b", "two"))
    ]
    source.write_text(json.dumps({"type": "FeatureCollection", "features": wells}))
    cairn("import", source, "--store", store)
    before = qgis("open", lab.origin(store).url, "wells")
    assert before["geometry"] == "Point"
    assert {name for name, _ in before["fields"]} == {"id", "z", "mixed"}
    create(store, "line")
    assert qgis("open", lab.origin(store).url, "wells") == before
