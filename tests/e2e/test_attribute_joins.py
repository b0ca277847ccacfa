import itertools
import json
import shutil

import pytest

from lab.hosts import wait_until
from lab.network import cairn
from pairs import ask, by_sqlite, columns, ids, make_store, pages_of, pairs_of
from support import counter, run_cairn
from wire import RETURN, Middle

PLANS = ("P1", "P2", "P3")
RUNWAYS = {"left": "airports", "right": "runways", "on": "icao:airport_ident"}
NAVAIDS = {"left": "navaids", "right": "countries", "on": "iso_country:code"}
NAVAIDS_SQL = (
    "SELECT 0 + n.id, 0 + c.id FROM navaids AS n JOIN countries AS c ON iso_country = code"
)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    directory = tmp_path_factory.mktemp("stores")
    return {
        "aviation": make_store(directory / "aviation", "airports", "runways"),
        "navaids": make_store(directory / "navaids", "navaids"),
        "countries": make_store(directory / "countries", "countries"),
    }


def key_of(store):
    return cairn("pubkey", "--store", store).strip()


def explained(node, **query):
    pages = list(pages_of(node, **query, explain="true"))
    return ids(pair for page in pages for pair in page["features"]), pages[0]["explain"]


def row_of_gateways(lab, stores, layout):
    """In a line, where each is a plain gateway or is named for the store that it serves too."""
    trusted = [key_of(stores[name]) for name in layout if name]
    nodes = []
    for index, (host, name) in enumerate(zip(lab.chain(len(layout)), layout, strict=True)):
        flags = ["--mesh", "near"] * (index > 0) + ["--mesh", "far"] * (index + 1 < len(layout))
        flags += ["--store", stores[name]] if name else []
        nodes.append(lab.gateway(*flags, "--trust", *trusted, host=host))

    def all_in_reach(status):
        known = {layer["origin"] for layer in status["layers"]}
        return all(
            it["hops_to_origin"] is not None and it["tag"] in known for it in status["origins"]
        )

    wait_until(lambda: all(all_in_reach(node.status) for node in nodes), "routes and layers")
    return nodes


def test_airports_with_runways_by_each_plan(lab, stores):
    gateway = lab.proxy(lab.origin(stores["aviation"]))
    wanted = by_sqlite(
        "SELECT icao, 0 + id, name, surface FROM airports JOIN runways ON icao = airport_ident",
        "airports",
        "runways",
    )
    for plan in PLANS:
        fields = {} if plan == "P1" else {"fields": "left.name,right.surface"}
        pairs = pairs_of(gateway, **RUNWAYS, plan=plan, **fields)
        assert columns(pairs, "left_id", "right_id", "left.name", "right.surface") == wanted
        at = pairs[0]["geometry"]["coordinates"]
        assert plan != "P1" or at == [pairs[0]["properties"][f"left.{it}"] for it in ("lon", "lat")]
    assert len(wanted) > 20000 and counter(gateway, "cache.features") == 0


def test_a_selective_join_moves_a_third_of_p1_or_less(lab, stores):
    gateway = lab.proxy(lab.origin(stores["aviation"]))
    query = RUNWAYS | {"left_filter": "country = 'FI'", "right_filter": "length_ft > 5000"}
    wanted = by_sqlite(
        "SELECT icao, 0 + id FROM airports JOIN runways ON icao = airport_ident"
        " WHERE country = 'FI' AND 0 + length_ft > 5000",
        "airports",
        "runways",
    )
    moved = {}
    for name, forced in (("best", {}), ("P1", {"plan": "P1"})):
        before = counter(gateway, "links.uplink_bytes_received")
        pairs, explain = explained(gateway, **query, **forced)
        moved[name] = counter(gateway, "links.uplink_bytes_received") - before
        assert pairs == wanted != []
        assert explain["bytes_moved"] + explain["planning_bytes"] == pytest.approx(
            moved[name], abs=2000
        )
    assert moved["best"] <= moved["P1"] / 3


@pytest.mark.parametrize(
    ("layout", "asker", "winner"),
    [
        (["navaids", None, "countries"], 1, "P1"),
        (["navaids", "countries", None, None], 3, "P3"),
        (["navaids", "countries", None, None], 3, "P2"),
    ],
)
def test_each_plan_wins_somewhere(lab, root, stores, layout, asker, winner):
    nodes = row_of_gateways(lab, stores, layout)
    query, where = dict(NAVAIDS), ""
    if winner != "P1":
        query["right_filter"], where = "continent = 'OC'", " WHERE continent = 'OC'"
    wanted = by_sqlite(NAVAIDS_SQL + where, "navaids", "countries")
    if winner == "P2":
        query = {"left": "countries", "right": "navaids", "on": "code:iso_country"}
        query["left_filter"], wanted = "continent = 'OC'", sorted(pair[::-1] for pair in wanted)

    def sent():
        return sum(counter(node, "links.mesh_bytes_sent") for node in nodes)

    moved = {}
    for plan in PLANS:
        before = sent()
        pairs, explain = explained(nodes[asker], **query, plan=plan)
        moved[plan] = sent() - before
        assert pairs == wanted and explain["plan"] == plan
        assert explain["bytes_moved"] == pytest.approx(moved[plan], rel=0.05, abs=5000)
    pairs, explain = explained(nodes[asker], **query)
    assert pairs == wanted and explain["plan"] == explain["chosen"] == winner
    assert moved[winner] <= 1.2 * min(moved.values())


def two_origins(lab, stores):
    origins = [lab.origin(stores[name]) for name in ("navaids", "countries")]
    flags = ["--origin", *(f"127.0.0.1:{each.origin_port}" for each in origins)]
    gateway = lab.gateway(*flags, "--trust", key_of(stores["navaids"]), key_of(stores["countries"]))
    wait_until(lambda: len(gateway.status["layers"]) == 2, "both origins")
    return origins, gateway


def test_origins_that_cannot_reach_each_other_fall_back_to_p1(lab, stores):
    _, gateway = two_origins(lab, stores)
    pairs, explain = explained(gateway, **NAVAIDS, plan="P2")
    assert pairs == by_sqlite(NAVAIDS_SQL, "navaids", "countries")
    assert (explain["chosen"], explain["plan"], explain["estimates"]["P2"]) == ("P2", "P1", None)


def test_cached_sides_cost_nothing_and_join_offline(lab, stores):
    origins, gateway = two_origins(lab, stores)
    list(gateway.pages("countries", "limit=100"))
    gateway.items("navaids", "bbox=20,59,30,66&limit=10000")
    origins[1].stop()
    pairs, explain = explained(gateway, **NAVAIDS)
    assert pairs == by_sqlite(NAVAIDS_SQL, "navaids", "countries")
    assert explain["right"]["cached"] and explain["estimates"]["P1"] == explain["left"]["bytes"]
    origins[0].stop()
    gateway.wait_for_hops(None)
    inside = " WHERE 0 + longitude_deg BETWEEN 20 AND 30 AND 0 + latitude_deg BETWEEN 59 AND 66"
    pairs, explain = explained(gateway, **NAVAIDS, bbox="20,59,30,66")
    assert pairs == by_sqlite(NAVAIDS_SQL + inside, "navaids", "countries") != []
    assert explain["bytes_moved"] == explain["planning_bytes"] == 0
    part = ask(gateway, **NAVAIDS, bbox="10,59,30,66")
    assert not part.json["cairn"]["complete"] and set(pairs) <= set(ids(part.json["features"]))
    assert gateway.get(part.link("next")).status == 503


def small_store(lab, **layers):
    for name, rows in layers.items():
        features = [
            {"type": "Feature", "id": at, "geometry": None, "properties": row}
            for at, row in enumerate(rows)
        ]
        (lab.directory / f"{name}.json").write_text(json.dumps(features))
        cairn("import", lab.directory / f"{name}.json", "--store", lab.directory / "small")
    return lab.directory / "small"


def test_keys_of_several_fields_and_hostile_names(lab):
    odd = 'a:b"; DROP TABLE l; --'
    values = [7, 7.0, "7", "007", None, "", "x'y", 2**62 + 1, 2**62]
    rows = [{odd: value, "n": n} for value, n in itertools.product(values, range(12))]
    gateway = lab.proxy(lab.origin(small_store(lab, things=rows)))

    def key(row):
        return (7 if row[odd] == "7" else row[odd], row["n"])

    wanted = [
        (one, other)
        for one, other in itertools.permutations(range(len(rows)), 2)
        if key(rows[one]) == key(rows[other]) and rows[one][odd] is not None
    ]
    for plan in PLANS:
        query = {"left": "things", "right": "things", "on": f"{odd}:{odd},n:n", "plan": plan}
        pairs = pairs_of(gateway, **query, limit=11)
        assert ids(pairs) == wanted and f"right.{odd}" in pairs[0]["properties"]


def test_a_relay_cannot_alter_what_an_origin_computed(lab):
    rows = [{"k": n, "text": f"genuine {n}"} for n in range(200)]
    origin = lab.origin(small_store(lab, a=rows, b=rows))
    middle = Middle(origin.origin_port, lab.mesh_key)
    gateway = lab.gateway("--origin", f"127.0.0.1:{middle.port}")
    gateway.wait_for_hops(1)

    def alter_once(kind, payload):
        if kind != RETURN or b"genuine" not in payload:
            return [(kind, payload)]
        middle.rewrite = lambda *frame: [frame]
        return [(kind, payload.replace(b"genuine", b"altered"))]

    middle.rewrite = alter_once
    pairs = pairs_of(gateway, left="a", right="b", on="k:k", plan="P2", left_filter="k > 190")
    assert columns(pairs, "right.text") == [(f"genuine {n}",) for n in range(191, 200)]
    assert counter(gateway, "links.rejected_items")


def test_an_origin_with_no_signing_key_still_serves_a_join(lab, stores):
    shutil.copy(stores["countries"], lab.directory / "copy")
    gateway = lab.proxy(lab.origin(lab.directory / "copy"))
    pairs = pairs_of(gateway, left="countries", right="countries", on="continent", fields="left.id")
    sql = "SELECT 0 + a.id, 0 + b.id FROM countries AS a JOIN countries AS b USING (continent)"
    assert ids(pairs) == by_sqlite(sql + " WHERE a.id != b.id", "countries")


def test_limits_and_wrong_names(lab, stores):
    origin = lab.origin(stores["aviation"])
    gateway, tight = lab.proxy(origin), lab.proxy(origin, "--join-memory", "1M")
    for node, query in ((gateway, {"right": "airports", "on": "country"}), (tight, {})):
        reply = ask(node, **RUNWAYS | query)
        assert reply.status == 422 and "Narrow it" in reply.json["detail"]
    assert pairs_of(tight, **RUNWAYS, bbox="24,60,26,61")
    for query, parameter, known in [
        ({"right": "nowhere"}, "right", "runways"),
        ({"on": "icao:nothing"}, "on", "airport_ident"),
        ({"on": "nothing:airport_ident"}, "on", "icao"),
        ({"fields": "right.name"}, "fields", "surface"),
    ]:
        problem = ask(gateway, **RUNWAYS | query).json
        assert (problem["status"], problem["parameter"]) == (400, parameter)
        assert known in problem["known"] and known in problem["detail"]
    for query in ({"left_filter": "1; DROP"}, {"within": -1}, {"plan": "P4"}, {"on": ""}):
        assert ask(gateway, **RUNWAYS | query).status == 400
    flags = ("--on", RUNWAYS["on"], "--left-filter", "icao = 'EFHK'", "--url", gateway.url)
    done = run_cairn("join", "airports", "runways", *flags, "--explain")
    assert done.returncode == 0 and "P1, at the gateway" in done.stdout and "ran P2" in done.stdout


def test_layers_of_one_name_are_both_served(lab):
    stores = [lab.directory / name for name in ("one", "other")]
    for store in stores:
        (lab.directory / "wells.csv").write_text(f"id,lon,lat,owner\n1,0,0,{store.name}\n")
        cairn("import", lab.directory / "wells.csv", "--store", store)
    origin = lab.origin(stores[0])
    both = lab.gateway(
        "--origin",
        f"127.0.0.1:{origin.origin_port}",
        "--store",
        stores[1],
        "--listen",
        "127.0.0.1:0",
    )
    both.wait_for_log("several origins have a layer 'wells'")
    names = [f"wells@{key_of(store)[:8]}" for store in stores]
    assert {each["id"] for each in both.get("/collections").json["collections"]} == set(names)
    refusal = both.items("wells", "").json
    assert refusal["status"] == 409 and set(refusal["known"]) == set(names)
    pairs = pairs_of(both, left=names[0], right=names[1], within=0)
    assert columns(pairs, "left.owner", "right.owner") == [("one", "other")]
    lab.trusted = key_of(stores[1])
    assert lab.proxy(both).items("wells", "near=0,0").ids == [1]
