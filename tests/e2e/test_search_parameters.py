"""q, FIELD=VALUE, datetime and properties, against the same tests written in Python."""

import json
from urllib.parse import quote, urlencode

import pytest

from lab.hosts import wait_until
from lab.network import Lab, cairn
from sites import NAMES, SITES, write_sites
from support import run_cairn


def those(test):
    return [each["id"] for each in SITES if test(each["properties"])]


def ask(node, parameters, layer="sites"):
    return node.items(layer, urlencode({"limit": 1000, **parameters}))


def found(node, parameters, layer="sites"):
    reply = ask(node, parameters, layer)
    assert reply.status == 200 and reply.json["cairn"]["complete"], reply.body
    return sorted(reply.ids)


def interval(node, layer="sites"):
    return node.get(f"/collections/{layer}").json["extent"].get("temporal", {}).get("interval")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    directory = tmp_path_factory.mktemp("sites")
    source, store = write_sites(directory), directory / "store"
    cairn("import", source, "--store", store, "--time", "opened")
    cairn("import", source, "--store", store, "--layer", "timed", "--time", "seen")
    cairn("import", source, "--store", store, "--layer", "undecided")
    return store


@pytest.fixture(scope="module")
def gateway(store):
    with Lab() as lab:
        yield lab.proxy(lab.origin(store))


def test_q_matches_the_starts_of_words_whatever_their_case_and_accents(gateway):
    for words, names in [
        ("hameen", {"Hämeenlinna", "HÄMEENLINNA"}),
        ("mill OLD", {'The "Old" Mill'}),
        ("o'hare", {"O'Hare"}),
        ("maps\\", {"C:\\maps"}),
        ("sinki", set()),
        ("x') OR TRUE OR WORDS('x", set()),
        (" ", set(NAMES)),
    ]:
        assert found(gateway, {"q": words}) == those(lambda p, names=names: p["name"] in names)


def test_q_with_near_gives_the_nearest_first(gateway):
    ids = ask(gateway, {"q": "ahtari", "near": "0,0", "limit": 2}).ids
    places = {each["id"]: each["geometry"]["coordinates"] for each in SITES}
    matches = those(lambda p: p["name"] == "Ähtäri")
    assert ids == sorted(matches, key=lambda n: places[n][0] ** 2 + places[n][1] ** 2)[:2]


def test_a_field_equals_a_value_of_its_type(gateway):
    cases = [("name", name) for name in NAMES if name]
    cases += [("depth", -1.5), ("väki määrä", 3), ("dry", True), ("state", "shut")]
    cases += [("closed", "2020-02-20"), ("seen", "2020-01-02T01:30:00Z")]
    for field, value in cases:
        expected = those(lambda p, field=field, value=value: p[field] == value)
        text = value if isinstance(value, str) else json.dumps(value)
        assert expected and found(gateway, {field: text}) == expected, field
    assert found(gateway, {"id": 7}) == [7]


def test_a_value_cannot_change_the_filter(gateway):
    for value in ("x' OR 'a'='a", "x\\' OR TRUE OR name='", "%\\", "C:\\_aps", ""):
        assert found(gateway, {"name": value}) == []


def test_a_parameter_wins_over_a_field_of_its_name(gateway):
    assert len(found(gateway, {"limit": 3})) == 3
    assert found(gateway, {"filter": '"limit" = 3'}) == those(lambda p: p["limit"] == 3)


@pytest.mark.parametrize(
    ("query", "parameter"),
    [
        ("colour=red", "colour"),
        ("depth=deep", "depth"),
        ("depth=1+OR+TRUE", "depth"),
        ("dry=1", "dry"),
        ("opened=yesterday", "opened"),
        ("n=1&n=2", "n"),
        ("name=%zz", "name"),
        ("datetime=2020", "datetime"),
        ("properties=name,colour", "properties"),
        ("n=1&filter=" + quote("n=1) OR (n=2"), "filter"),
    ],
)
def test_a_mistake_names_its_parameter(gateway, query, parameter):
    reply = gateway.items("sites", query)
    assert (reply.status, reply.json["parameter"]) == (400, parameter)


def test_an_error_is_placed_in_the_users_own_filter(gateway):
    text = "depth > 1 AND colour = 2"
    reply = ask(gateway, {"q": "hel", "state": "open", "filter": text})
    assert reply.json["character"] == text.index("colour") + 1


def test_datetime_tests_the_time_field_and_lets_no_time_pass(gateway):
    for layer, field, value, low, high in [
        ("sites", "opened", "2020-01-05", "2020-01-05", "2020-01-05"),
        ("sites", "opened", "2020-01-05T12:00:00Z", "2020-01-05", "2020-01-05"),
        ("sites", "opened", "../2020-01-03", "", "2020-01-03"),
        ("sites", "opened", "2020-01-28/", "2020-01-28", "9"),
        ("timed", "seen", "2020-01-05", "2020-01-05", "2020-01-05U"),
        ("timed", "seen", "2020-01-05T12:30:00+02:00/2020-01-06", "2020-01-05T10:30", "2020-01-07"),
    ]:
        values = ((each["id"], each["properties"][field]) for each in SITES)
        expected = [n for n, time in values if time is None or low <= time <= high]
        assert found(gateway, {"datetime": value}, layer) == expected, value
    assert len(found(gateway, {"datetime": "1999-01-01"}, "undecided")) == len(SITES)


def test_the_extent_spans_the_time_field(gateway):
    times = [each["properties"]["seen"] for each in SITES if each["properties"]["seen"]]
    assert interval(gateway, "timed") == [[min(times), max(times)]]
    assert interval(gateway) == [["2020-01-01T00:00:00Z", "2020-01-30T23:59:59Z"]]
    assert interval(gateway, "undecided") is None


def test_datetime_is_refused_only_to_a_qgis_that_would_misread_it(gateway):
    for version, status in [(32216, 400), (34400, 200)]:
        agent = {"User-Agent": f"Mozilla/5.0 QGIS/{version}/Debian GNU/Linux 12"}
        target = "/collections/sites/items?datetime=2020-01-05"
        assert gateway.request("GET", target, headers=agent).status == status


def test_a_plus_in_a_filter_from_qgis_is_a_plus(gateway):
    target = "/collections/sites/items?limit=100&filter=name%20LIKE%20'%25+'"
    reply = gateway.request("GET", target, headers={"User-Agent": "Mozilla/5.0 QGIS/34400"})
    assert sorted(reply.ids) == those(lambda p: p["name"] == "50% & more+")


def test_all_go_together_over_several_pages(gateway):
    query = {"q": "hel", "state": "open", "datetime": "2020-01-04/..", "filter": "n<9 OR n>50"}
    query |= {"sortby": "-n", "properties": "väki määrä,n", "limit": 4}
    pages = gateway.pages("sites", urlencode(query))
    expected = those(
        lambda p: (
            (p["name"] or "").lower().startswith("hel")
            and p["state"] == "open"
            and (p["opened"] or "9") >= "2020-01-04"
            and not 9 <= p["n"] <= 50
        )
    )
    assert len(expected) > 8
    assert [each for page in pages for each in page.json["features"]] == [
        SITES[n] | {"properties": {"n": n, "väki määrä": SITES[n]["properties"]["väki määrä"]}}
        for n in reversed(expected)
    ]


def test_empty_properties_leave_the_id_and_the_geometry(gateway):
    features = ask(gateway, {"properties": ""}).json["features"]
    assert sorted(features, key=lambda each: each["id"]) == [
        each | {"properties": {}} for each in SITES
    ]


def test_each_sortable_sorts(gateway):
    link = gateway.get("/collections/sites").link(
        "http://www.opengis.net/def/rel/ogc/1.0/sortables"
    )
    names = gateway.get(link).json["properties"]
    assert set(names) == {"id", *SITES[0]["properties"]}
    assert all(ask(gateway, {"sortby": name}).status == 200 for name in names)


def test_the_command_line_takes_them(gateway):
    flags = [
        "--search",
        "ahtari",
        "--datetime",
        "../2020-01-09",
        "--sortby=-n",
        "--properties",
        "n",
    ]
    page = json.loads(cairn("query", "sites", *flags, "--json", "--url", gateway.url))
    expected = those(lambda p: p["name"] == "Ähtäri" and (p["opened"] or "") <= "2020-01-09")
    assert [each["properties"] for each in page["features"]] == [{"n": n} for n in expected[::-1]]


def test_a_search_works_offline_in_an_area_that_is_held(lab, store):
    origin = lab.origin(store)
    gateway, query = lab.proxy(origin), {"q": "ahtari", "datetime": "../2020-01-09", "dry": "false"}
    window = {"bbox": "0,0,15,8"}
    found(gateway, window)
    origin.stop()
    gateway.wait_for_hops(None)
    expected = those(lambda p: p["name"] == "Ähtäri" and (p["opened"] or "") <= "2020-01-09")
    expected = [n for n in expected if n % 3 and n // 16 <= 8]
    assert expected and found(gateway, query | window) == expected


def test_the_time_field_is_remembered_until_it_is_forgotten(lab, tmp_path):
    source, store = tmp_path / "jobs.csv", tmp_path / "store"

    def publish(rows, *flags):
        source.write_text("id,lon,lat,due,done\n" + rows)
        return run_cairn("import", source, "--store", store, *flags)

    first, second = "1,0,0,2020-01-01,2021-01-01\n", "2,0,0,2020-06-01,2020-01-01\n"
    assert "no field is named 'when'" in publish(first, "--time", "when").stderr
    assert publish(first, "--time", "due").returncode == 0
    assert "line 3: 'due' is not a date" in publish(first + "2,0,0,soon,\n").stderr
    assert publish(first + second).returncode == 0
    gateway, query = lab.proxy(lab.origin(store)), {"datetime": "2020-01-01"}
    assert found(gateway, query, "jobs") == [1]
    for field, ids in [("done", [2]), ("auto", [1, 2])]:
        assert publish(first + second, "--time", field).returncode == 0
        wait_until(lambda ids=ids: found(gateway, query, "jobs") == ids, "the new time field")


def test_the_only_date_field_is_the_time_and_writes_widen_the_extent(lab, tmp_path):
    store, token = tmp_path / "store", tmp_path / "token"
    (tmp_path / "jobs.csv").write_text("id,lon,lat,due\n1,0,0,1960-01-01\n2,0,0,2020-06-01\n")
    cairn("import", tmp_path / "jobs.csv", "--store", store)
    token.write_text("a token that is long enough")
    origin = lab.origin(store, "--write-token", token)
    job = {"type": "Feature", "id": 3, "geometry": None, "properties": {"due": "2030-01-01"}}
    bearer = {"Authorization": f"Bearer {token.read_text()}"}
    assert (
        origin.request("POST", "/collections/jobs/items", json.dumps(job).encode(), bearer).status
        == 201
    )
    assert len(found(origin, {"datetime": "2020-01-01/.."}, "jobs")) == 2
    assert interval(origin, "jobs") == [["1960-01-01T00:00:00Z", "2030-01-01T23:59:59Z"]]


def test_a_released_gateway_reads_a_layer_with_a_time_field(lab, store, release):
    assert len(found(lab.proxy(lab.origin(store), program=release), {})) == len(SITES)
