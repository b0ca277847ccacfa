"""Following a live server. Whatever goes wrong with it, no part of a layer is published."""

import json
import os
import sqlite3
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest

from field import everything
from lab.hosts import Host, free_port, wait_for_port
from lab.network import CAIRN, cairn
from lab.postgis import Postgis
from support import run, run_cairn
from wells import ITEMS, version_at, wait_for_version, well


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        reply = self.server.answer(url.path, dict(parse_qsl(url.query)))
        status = reply if isinstance(reply, int) else 200
        body = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Mock(ThreadingHTTPServer):
    """It caps pages at 20. `fault` replaces each page that starts at feature 40."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.features = [json.loads(well(n, 1, n, id=f"w{n}")) for n in range(70)]
        self.counts, self.fault, self.links_past_end, self.largest_limit = True, None, False, 10000
        self.link_base, self.key = self.url + ITEMS, None

    def page(self, offset, limit):
        features = self.features[offset : offset + min(limit, 20)]
        page = {"type": "FeatureCollection", "features": features, "links": []}
        if features and (self.links_past_end or offset + len(features) < len(self.features)):
            # As some servers do, it steps on by what was asked for.
            href = f"{self.link_base}?offset={offset + limit}&limit={limit}"
            page["links"] = [{"rel": "next", "type": "application/geo+json", "href": href}]
        return page | ({"numberMatched": len(self.features)} if self.counts else {})

    def answer(self, path, query):
        offset, limit = int(query.get("offset", 0)), int(query.get("limit", 10))
        if query.get("key") != self.key:
            return 403
        if path != ITEMS:
            about = {
                "/collections": {"collections": [{"id": "wells"}]},
                "/collections/wells": {"id": "wells"},
            }
            return about.get(path, 404)
        if limit > self.largest_limit:
            return 400
        page = self.page(offset, limit)
        return self.fault(self, page) if self.fault and offset == 40 and limit > 1 else page


@pytest.fixture
def mock():
    with Mock() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def stored(store):
    with closing(sqlite3.connect(store)) as opened:
        rows = opened.execute(
            "SELECT body FROM features JOIN objects ON object = (layer << 32) + id"
        )
        return {each["id"]: each for each in (json.loads(body) for (body,) in rows)}


FAULTS = {
    "error": lambda mock, page: 503,
    "cut": lambda mock, page: json.dumps(page).encode()[:900],
    "html": lambda mock, page: b"<html>Please sign in</html>",
    "empty": lambda mock, page: page | {"features": []},
    "empty_and_last": lambda mock, page: page | {"features": [], "links": []},
    "no_link": lambda mock, page: page | {"links": []},
    "loop": lambda mock, page: mock.page(20, 20),
    "repeat": lambda mock, page: page | {"features": mock.features[20:40]},
    "shrinks": lambda mock, page: page | {"numberMatched": 69},
    "partial_gateway": lambda mock, page: page | {"cairn": {"complete": False}},
}


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_between_pages_publishes_nothing(mock, tmp_path, fault, counts):
    mock.counts, mock.fault = counts, FAULTS[fault]
    refused = run_cairn("import", mock.url, "--store", tmp_path / "store")
    assert refused.returncode == 1 and "collection 'wells': " in refused.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("address", "habits"),
    [
        ("{}", {}),
        ("OAPIF:{}/collections/wells", {"counts": False}),
        ("{}" + ITEMS, {"largest_limit": 100, "link_base": ""}),
        ("{}" + ITEMS + "?limit=5", {"link_base": ITEMS}),
        ("OAPIF:{}?key=k", {"key": "k", "link_base": "items"}),
        ("{}", {"counts": False, "links_past_end": True}),
    ],
)
def test_a_server_that_caps_its_pages_is_read_whole(mock, tmp_path, address, habits):
    del mock.features[60:]
    vars(mock).update(habits)
    cairn("import", address.format(mock.url), "--store", tmp_path / "store", "--layer", "wells")
    assert set(stored(tmp_path / "store")) == {f"w{n}" for n in range(60)}


def test_fields_and_types_that_only_a_late_page_has_are_kept(mock, tmp_path):
    mock.features[65]["properties"] = {"depth": 2.5, "note": "dry"}
    cairn("import", mock.url, "--store", tmp_path / "store")
    assert stored(tmp_path / "store")["w65"]["properties"] == {
        "id": "w65",
        "depth": 2.5,
        "note": "dry",
    }


@pytest.mark.parametrize("ids", [str, int, None])
def test_what_the_release_imported_is_unchanged(mock, tmp_path, release, ids):
    for number, feature in enumerate(mock.features):
        feature["id"] = ids and ids(number)
        feature["properties"] |= {"at": "2024-03-01T12:00:00Z", "flow": number / 3, "tags": ["é/"]}
    assert run(release, "import", mock.url, "--store", tmp_path / "store").returncode == 0
    assert "nothing has changed" in cairn("import", mock.url, "--store", tmp_path / "store")


def test_a_watch_outlasts_a_fault_and_logs_progress(lab, mock):
    def slow(mock, page):
        mock.fault = None
        time.sleep(5)
        return page

    store = lab.directory / "store"
    watcher = lab.spawn(
        Host(), CAIRN, "import", mock.url, "--store", store, "--watch", "--interval", 0.1
    )
    watcher.wait_for_log("70 features written")
    mock.fault = FAULTS["empty_and_last"]
    watcher.wait_for_log("counts 70 features, but its pages had 40")
    mock.features[0]["properties"]["depth"] = 99
    mock.fault = slow
    watcher.wait_for_log("wells: 60 features fetched so far\n")
    watcher.wait_for_log("version 2.*\n.*0 added, 1 changed, 0 removed")


def wells_in_postgis(lab, port=0):
    postgis = Postgis(lab, port=port)
    postgis.sql(
        "CREATE TABLE wells (id int PRIMARY KEY, depth int, place geometry(Point, 4326));"
        "INSERT INTO wells SELECT n, 0, ST_Point(n % 90, 1, 4326) FROM generate_series(1, 1200) n"
    )
    return postgis


def test_a_database_that_fails_in_mid_table_publishes_nothing(root, lab):
    postgis = wells_in_postgis(lab)
    words = ("--source-layer", "failing", "--store", lab.directory / "store")
    failures = {
        "1 / (id - 900) = 0": "division by zero",
        "pg_terminate_backend(pg_backend_pid())": "connection",
    }
    for failure, cause in failures.items():
        postgis.sql(
            "CREATE OR REPLACE VIEW failing AS SELECT *,"
            f" CASE WHEN id = 900 THEN {failure} END AS fails FROM wells"
        )
        refused = run_cairn("import", f"PG:{postgis.connection}", *words)
        assert refused.returncode == 1 and cause in refused.stderr
        assert not (lab.directory / "store").exists()


def start_pygeoapi(lab, port, database_port):
    data = {
        "host": "127.0.0.1",
        "port": database_port,
        "dbname": "postgres",
        "user": "postgres",
        "password": "",
    }
    provider = {"type": "feature", "name": "PostgreSQL", "data": data, "table": "wells"}
    about = {"title": "wells", "description": "wells", "keywords": []}
    layer = about | {
        "type": "collection",
        "extents": {"spatial": {"bbox": [-180, -90, 180, 90]}},
        "providers": [provider | {"id_field": "id", "geom_field": "place"}],
    }
    server = {"url": f"http://127.0.0.1:{port}", "languages": ["en"], "encoding": "utf-8"}
    settings = {
        "server": server | {"mimetype": "application/json", "limits": {"max_items": 250}},
        "logging": {"level": "ERROR"},
        "metadata": {"identification": about},
        "resources": {"wells": layer},
    }
    (lab.directory / "pygeoapi.yml").write_text(json.dumps(settings))
    (lab.directory / "openapi.yml").write_text("paths: {}")
    process = lab.spawn(
        Host(),
        "env",
        f"PYGEOAPI_CONFIG={lab.directory}/pygeoapi.yml",
        f"PYGEOAPI_OPENAPI={lab.directory}/openapi.yml",
        Path(os.environ["CAIRN_PYGEOAPI"]) / "bin/gunicorn",
        f"--bind=127.0.0.1:{port}",
        "pygeoapi.flask_app:APP",
    )
    wait_for_port(port)
    return process


@pytest.mark.skipif("CAIRN_PYGEOAPI" not in os.environ, reason="'make pygeoapi-test' runs it")
def test_a_watch_follows_pygeoapi_over_postgis(root, lab):
    database_port = free_port()
    postgis = wells_in_postgis(lab, database_port)
    port, store = free_port(), lab.directory / "store"
    server = start_pygeoapi(lab, port, database_port)
    flags = ("--store", store, "--id", "id", "--watch", "--interval", 0.5, "--max-removed", 20)
    watcher = lab.spawn(
        Host(), CAIRN, "import", f"http://127.0.0.1:{port}/collections/wells", *flags
    )
    watcher.wait_for_log("1200 features written")
    gateway = lab.proxy(lab.origin(store))
    assert everything(gateway) == {n: (n % 90, 1, 0) for n in range(1, 1201)}
    server.stop()
    watcher.wait_for_log("nothing was changed")
    postgis.sql("DELETE FROM wells WHERE id > 1100; UPDATE wells SET depth = 5 WHERE id = 3")
    start_pygeoapi(lab, port, database_port)
    wait_for_version(gateway, 2)
    wanted = {n: (n % 90, 1, 5 if n == 3 else 0) for n in range(1, 1101)}
    assert everything(gateway) == wanted
    postgis.sql("TRUNCATE wells")
    watcher.wait_for_log("would lose 1100 of its 1100")
    assert version_at(gateway) == 2 and everything(gateway) == wanted
