"""`cairn layer`: layers that start empty and have rules, and layers that are dropped."""

import json
import sqlite3
from contextlib import closing

import pytest

from lab.hosts import wait_until
from lab.network import cairn
from support import run, run_cairn

FIELDS = {
    "note": "text",
    "people": "integer",
    "depth": "number",
    "urgent": "boolean",
    "day": "date",
    "seen": "datetime",
    "state": "choice=open,closed,hälfte zu,12:00",
}
SCHEMA = {
    "note": {"type": "string"},
    "people": {"type": "integer"},
    "depth": {"type": "number"},
    "urgent": {"type": "boolean"},
    "day": {"type": "string", "format": "date"},
    "seen": {"type": "string", "format": "date-time"},
    "state": {"type": "string", "enum": ["open", "closed", "hälfte zu", "12:00"]},
}
POINT = {"type": "Point", "coordinates": [24.9, 60.2]}
LINE = {"type": "LineString", "coordinates": [[24, 60], [25, 61]]}
ITEMS = "/collections/reports/items"
WORLD = "bbox=-180,-90,180,90&limit=10000"

GOOD = [
    dict.fromkeys(FIELDS),
    {"people": 3.0, "depth": 3, "note": "2030-01-31"},
    {"people": -(2**63), "depth": -1.5e300, "urgent": False},
    {"day": "2028-02-29", "seen": "2030-01-31T14:05:00.000"},
    {"day": "2030-01-31T00:00:00.000", "seen": "2030-01-31T14:05:00+02:00"},
    {"state": "hälfte zu", "seen": "2030-01-31T14:05:00Z"},
    {"unheard of": None},
]
# The properties, and what the refusal must say.
BAD = [
    ({"note": 7}, ["'note'", "7", "text"]),
    ({"note": ["a"]}, ["'note'", "text"]),
    ({"people": 2.5}, ["'people'", "2.5", "whole number"]),
    ({"people": "3"}, ["'people'", "whole number"]),
    ({"people": 10**30}, ["'people'", "64 bits"]),
    ({"depth": "deep"}, ["'depth'", "deep", "a number"]),
    ({"urgent": 1}, ["'urgent'", "true or false"]),
    ({"day": "2030-02-29"}, ["'day'", "a date"]),
    ({"day": "2030-01-31T14:05:00Z"}, ["'day'", "a date"]),
    ({"seen": "2030-01-31"}, ["'seen'", "date and time"]),
    ({"seen": "ä" * 500}, ["'seen'", "ä...", "date and time"]),
    ({"state": "Open"}, ["'state'", "Open", "open,closed"]),
    ({"state": "open,closed"}, ["'state'", "one of"]),
    ({"state": ""}, ["'state'", "one of"]),
    ({"nöte": "a"}, ["no field 'nöte'", "note, people"]),
]


def create(store, name="reports", geometry="point", fields=FIELDS):
    flags = [word for each in fields.items() for word in ("--field", ":".join(each))]
    return cairn("layer", "create", name, "--store", store, "--geometry", geometry, *flags)


def listed(store):
    layers = json.loads(cairn("layer", "list", "--store", store, "--json"))["layers"]
    return {layer["name"]: layer for layer in layers}


def send(node, token, method, target, body):
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/geo+json"}
    return node.request(method, target, json.dumps(body).encode(), headers)


def feature(properties, geometry=POINT):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def versions(node):
    return {layer["name"]: layer["version"] for layer in node.status["layers"]}


def wait_for_layers(node, **wanted):
    wait_until(lambda: versions(node) == wanted, f"the layers {wanted}")


def queryable_fields(node):
    fields = node.get("/collections/reports/queryables").json["properties"]
    return [each for each in fields.items() if each[0] not in ("id", "geometry")]


def import_table(store, text, layer="reports"):
    (store.parent / "table.csv").write_text(text)
    return run_cairn("import", store.parent / "table.csv", "--store", store, "--layer", layer)


def grid_table(count):
    return "id,lon,lat\n" + "".join(f"{n},{n % 40},{n // 40}\n" for n in range(count))


@pytest.fixture
def store(lab):
    create(lab.directory / "store")
    return lab.directory / "store"


@pytest.fixture
def writable(lab, store):
    """An origin that takes the write token, and that token."""
    token = "a-write-token-that-is-long-enough"
    (lab.directory / "token").write_text(token)
    return lab.origin(store, "--write-token", lab.directory / "token"), token


def check_rules(node, token, accepted):
    for properties, phrases in BAD:
        reply = send(node, token, "POST", ITEMS, feature(properties))
        assert reply.status == 400, properties
        assert all(phrase in reply.json["detail"] for phrase in phrases), reply.json
    reply = send(node, token, "POST", ITEMS, feature({}, LINE))
    assert reply.status == 400
    assert "LineString; this layer takes a Point or a MultiPoint" in reply.json["detail"]
    assert node.items("reports", "limit=100").ids == []

    multiple = {"type": "MultiPoint", "coordinates": [[1, 2]]}
    for body in [*map(feature, GOOD), feature({}, multiple), feature({}, None)]:
        reply = send(node, token, "POST", ITEMS, body)
        assert reply.status == accepted, (body, reply.body)
        assert node.get(reply.headers["Location"]).json["properties"] == body["properties"]
    location = reply.headers["Location"]
    assert send(node, token, "PUT", location, feature({"state": "ajar"})).status == 400
    return location


def test_a_created_layer_is_empty_and_publishes_its_rules(lab, store):
    assert (lab.directory / "store.key").exists()
    create(store, "roads", "line", {})
    gateway = lab.proxy(lab.origin(store))
    wait_for_layers(gateway, reports=1, roads=1)
    page = gateway.items("reports", "limit=10")
    assert page.ids == [] and page.json["cairn"]["complete"]

    assert queryable_fields(gateway) == list(SCHEMA.items())
    numbered = {
        name: {**schema, "x-ogc-propertySeq": place}
        for place, (name, schema) in enumerate(SCHEMA.items(), 1)
    }
    geometry = {"x-ogc-role": "primary-geometry", "format": "geometry-point"}
    schema = gateway.get("/collections/reports/schema").json
    assert schema["properties"] == {**numbered, "geometry": geometry}
    members = gateway.get("/collections/reports/feature-schema").json["properties"]
    assert members["properties"]["properties"] == SCHEMA
    assert members["geometry"]["properties"]["type"]["enum"] == ["Point", "MultiPoint"]
    roads = gateway.get("/collections/roads/queryables").json["properties"]
    assert roads["geometry"]["format"] == "geometry-linestring-or-multilinestring"


def test_ogrinfo_opens_an_empty_layer(lab, store):
    gateway = lab.proxy(lab.origin(store))
    result = run("ogrinfo", "-ro", "-so", f"OAPIF:{gateway.url}", "reports")
    assert result.returncode == 0, result.stderr
    assert "Feature Count: 0" in result.stdout
    for line in ("note: String", "people: Integer", "depth: Real", "day: Date", "seen: DateTime"):
        assert line in result.stdout


def test_list_shows_created_and_imported_layers(store):
    assert import_table(store, grid_table(3), "grid").returncode == 0
    assert import_table(store, grid_table(5), "grid").returncode == 0
    declared = " ".join(":".join(each) for each in FIELDS.items())
    assert cairn("layer", "list", "--store", store).splitlines() == [
        f"reports: version 1, 0 features, point; {declared}",
        "grid: version 2, 5 features, imported",
    ]
    reports, grid = listed(store).values()
    assert (reports["geometry"], grid["geometry"], grid["features"]) == ("point", None, 5)
    assert grid["fields"][0] == {"name": "id", "type": "integer", "declared": False}
    assert reports["fields"][-1]["choices"] == SCHEMA["state"]["enum"]


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("create a", "--geometry point|line|polygon is required"),
        ("create a --geometry circle", "not one of"),
        ("create a/b --geometry point", "no slash"),
        ("create a --geometry point --field x", "NAME:TYPE"),
        ("create a --geometry point --field x:array", "TYPE is text"),
        ("create a --geometry point --field :text", "a name is"),
        ("create a --geometry point --field geometry:text", "another name"),
        ("create a --geometry point --field x:text --field X:date", "earlier field"),
        ("create a --geometry point --field x:choice=", "missing"),
        ("create a --geometry point --field x:choice=a,,b", "not empty"),
        ("create a --geometry point --field x:choice=a,b,a", "repeated"),
        ("drop a --geometry point", "are for 'create'"),
        ("drop", "drop NAME"),
    ],
)
def test_wrong_usage_is_explained_and_makes_no_store(tmp_path, words, phrase):
    result = run_cairn("layer", *words.split(), "--store", tmp_path / "store")
    assert result.returncode == 2 and phrase in result.stderr, result.stderr
    assert not list(tmp_path.iterdir())


def test_a_failed_command_changes_nothing(store):
    before = listed(store)
    result = run_cairn("layer", "create", "reports", "--store", store, "--geometry", "line")
    assert result.returncode == 1 and "already" in result.stderr
    result = run_cairn("layer", "drop", "rapports", "--store", store)
    assert result.returncode == 1 and "no layer 'rapports'" in result.stderr
    assert listed(store) == before
    for words in (["list"], ["drop", "reports"]):
        assert run_cairn("layer", *words, "--store", store.parent / "other").returncode == 1
    assert not list(store.parent.glob("other*"))


def test_the_origin_checks_writes_and_they_leave_the_rules_alone(lab, writable):
    origin, token = writable
    gateway = lab.proxy(origin)
    check_rules(gateway, token, 201)
    assert queryable_fields(gateway) == list(SCHEMA.items())


def cut_off_gateway(lab, store):
    """A gateway that takes edits with no origin, a token for it, and what mends its uplink."""
    token = cairn("token", "add", "anna", "--store", store).strip()
    origin = lab.origin(store)
    port = origin.origin_port
    gateway = lab.proxy(origin, "--state-dir", lab.directory / "state")
    wait_until(lambda: b"conf/update" in gateway.get("/conformance").body, "the list of tokens")
    origin.stop()
    gateway.wait_for_hops(None)
    return gateway, token, lambda: lab.origin(store, "--listen", f"127.0.0.1:{port}")


def wait_for_states(gateway, state):
    wait_until(
        lambda: {edit["state"] for edit in gateway.get("/edits").json["edits"]} == {state},
        f"every edit to be {state}",
    )


def test_a_gateway_checks_edits_with_no_origin(lab, store):
    gateway, token, mend = cut_off_gateway(lab, store)
    location = check_rules(gateway, token, 202)
    for patch in ({"properties": {"people": "many"}}, {"geometry": LINE}):
        reply = send(gateway, token, "PATCH", location, patch)
        assert reply.status == 400 and "cannot be" in reply.json["detail"]
    assert send(gateway, token, "PATCH", location, {"properties": {"people": 4}}).status == 202
    origin = mend()
    wait_for_states(gateway, "applied")
    assert len(origin.items("reports", "limit=100").ids) == len(GOOD) + 2
    assert queryable_fields(origin) == list(SCHEMA.items())


@pytest.mark.parametrize("is_created_again", [False, True])
def test_an_edit_of_a_layer_that_was_dropped_meanwhile_is_rejected(lab, store, is_created_again):
    gateway, token, mend = cut_off_gateway(lab, store)
    assert send(gateway, token, "POST", ITEMS, feature({"note": "late"})).status == 202
    cairn("layer", "drop", "reports", "--store", store)
    if is_created_again:
        create(store)
    mend()
    wait_for_states(gateway, "rejected")
    if not is_created_again:
        create(store)
    wait_for_layers(gateway, reports=3)
    assert gateway.items("reports", "limit=10").ids == []


def test_what_was_edited_in_a_dropped_layer_does_not_come_back(lab, store):
    token = cairn("token", "add", "anna", "--store", store).strip()
    origin = lab.origin(store)
    assert send(origin, token, "POST", ITEMS, feature({"note": "old"})).status == 201
    cairn("layer", "drop", "reports", "--store", store)
    import_table(store, grid_table(2))
    wait_for_layers(origin, reports=4)
    assert sorted(origin.items("reports", "limit=10").ids) == [0, 1]


def test_a_layer_with_no_declared_field_takes_any(lab, store, writable):
    origin, token = writable
    create(store, "roads", "line", {})
    wait_for_layers(origin, reports=1, roads=1)
    roads = "/collections/roads/items"
    assert send(origin, token, "POST", roads, feature({"lanes": 2}, LINE)).status == 201
    assert send(origin, token, "POST", roads, feature({"lanes": "?"}, LINE)).status == 201
    assert send(origin, token, "POST", roads, feature({"lanes": 2})).status == 400
    assert "string" in origin.get("/collections/roads/schema").json["properties"]["lanes"]["type"]


def test_an_import_keeps_the_rules_and_is_held_to_them(lab, store, writable):
    origin, token = writable
    header = "id,lon,lat,state,urgent,note,day\n"
    result = import_table(store, header + "1,24,60,open,TRUE,12,\n2,25,61,ajar,,13,\n")
    assert result.returncode == 1
    assert "line 3: Field 'state' cannot be \"ajar\"" in result.stderr
    assert listed(store)["reports"]["version"] == 1

    result = import_table(store, header + "1,24,60,open,TRUE,12,\n2,25,61,,,13,2030-01-31\n")
    assert result.returncode == 0, result.stderr
    wait_for_layers(origin, reports=2)
    row = {"id": 1, "lon": 24, "lat": 60, "state": "open", "urgent": True, "note": "12"}
    assert origin.get(f"{ITEMS}/1").json["properties"] == {**row, "day": None}
    extra = [("lon", {"type": "integer"}), ("lat", {"type": "integer"})]
    assert queryable_fields(origin) == [*SCHEMA.items(), *extra]
    assert send(origin, token, "POST", ITEMS, feature({"state": "ajar"})).status == 400
    assert send(origin, token, "POST", ITEMS, feature({"lon": 24.9})).status == 201


def test_a_dropped_layer_is_hidden_everywhere_and_its_data_collected(lab, store):
    import_table(store, grid_table(1500), "grid")
    origin = lab.origin(store)
    state = ("--state-dir", lab.directory / "state")
    gateway = lab.proxy(origin, *state)
    wait_for_layers(gateway, reports=1, grid=1)
    cairn("keep", "add", "camp", "--bbox", "0,0,40,40", "--url", gateway.url)
    following = gateway.items("grid", "limit=20").link("next")

    assert "1500 features" in cairn("layer", "drop", "grid", "--store", store)
    assert list(listed(store)) == ["reports"]
    with closing(sqlite3.connect(store)) as database:
        for table in ("objects", "features", "retired"):
            assert database.execute(f"SELECT count(*) FROM {table}").fetchone() == (0,)

    def check_hidden(node):
        wait_for_layers(node, reports=1)
        assert [each["id"] for each in node.get("/collections").json["collections"]] == ["reports"]
        for route in ("", "/items", "/items/7", "/schema"):
            assert node.get(f"/collections/grid{route}").status == 404
        assert node.get(following).status == 404
        join = node.get("/join?left=grid&right=reports&within=5")
        assert (join.status, join.json["known"]) == (400, ["reports"])
        assert b'"grid"' not in node.get("/metrics").body + node.get("/keep").body

    check_hidden(origin)
    check_hidden(gateway)

    def area_is_empty():
        (area,) = gateway.get("/keep").json["areas"]
        return (area["share"], area["current"], area["bytes"]) == (1, True, 0)

    wait_until(area_is_empty, "the area to let go of the layer")
    origin.stop()
    gateway.stop()
    check_hidden(lab.gateway(*state))


@pytest.mark.parametrize("sees_the_drop", [True, False])
def test_a_name_that_is_used_again_never_shows_the_old_layer(lab, store, sees_the_drop):
    import_table(store, grid_table(1500), "grid")
    origin = lab.origin(store)
    port = origin.origin_port
    gateway = lab.proxy(origin)
    wait_for_layers(gateway, reports=1, grid=1)
    assert len(gateway.items("grid", WORLD).ids) == 1500
    if not sees_the_drop:
        origin.stop()
    cairn("layer", "drop", "grid", "--store", store)
    if sees_the_drop:
        wait_for_layers(gateway, reports=1)
    import_table(store, grid_table(700), "grid")
    import_table(store, grid_table(800), "grid")
    if not sees_the_drop:
        origin = lab.origin(store, "--listen", f"127.0.0.1:{port}")
    wait_for_layers(gateway, reports=1, grid=4)
    assert sorted(origin.items("grid", WORLD).ids) == list(range(800))
    origin.stop()
    gateway.wait_for_hops(None)
    assert gateway.items("grid", WORLD).status == 503


def test_a_dropped_name_takes_new_rules_or_none(lab, store, writable):
    origin, token = writable
    cairn("layer", "drop", "reports", "--store", store)
    assert run_cairn("layer", "drop", "reports", "--store", store).returncode == 1
    create(store, "reports", "line", {"lanes": "integer"})
    wait_for_layers(origin, reports=3)
    assert send(origin, token, "POST", ITEMS, feature({"note": "a"}, LINE)).status == 400
    assert send(origin, token, "POST", ITEMS, feature({"lanes": 2}, LINE)).status == 201
    cairn("layer", "drop", "reports", "--store", store)
    assert import_table(store, "id,lon,lat\n").returncode == 0
    wait_for_layers(origin, reports=6)
    assert send(origin, token, "POST", ITEMS, feature({"lanes": "two"})).status == 201


def test_dropping_one_of_two_namesakes_gives_the_name_to_the_other(lab, store):
    other = lab.directory / "other"
    create(other)
    first, first_key = lab.origin(store), lab.trusted
    second = lab.origin(other)
    uplink = f"127.0.0.1:{first.origin_port}"
    gateway = lab.proxy(second, "--origin", uplink, "--trust", first_key, lab.trusted)
    wait_until(lambda: len(versions(gateway)) == 2, "both layers")
    assert gateway.get(ITEMS).status == 409
    cairn("layer", "drop", "reports", "--store", other)
    wait_for_layers(gateway, reports=1)
    assert gateway.get(ITEMS).status == 200


def test_a_released_gateway_serves_a_created_layer_and_empties_a_dropped_one(
    lab, store, writable, release
):
    origin, token = writable
    gateway = lab.proxy(origin, program=release)
    assert send(gateway, token, "POST", ITEMS, feature({"state": "ajar"})).status == 400
    assert send(gateway, token, "POST", ITEMS, feature({"state": "open"})).status == 201
    wait_for_layers(gateway, reports=2)
    assert len(gateway.items("reports", WORLD).ids) == 1
    cairn("layer", "drop", "reports", "--store", store)
    wait_for_layers(gateway, reports=3)
    assert gateway.items("reports", WORLD).ids == []
    assert send(gateway, token, "POST", ITEMS, feature({})).status == 400
