"""`cairn serve`, and the README's blocks, run as they are written."""

import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.request import urlopen

import pytest

from field import add_token, patch
from lab.hosts import PATIENCE_S, Host, wait_until
from lab.network import CAIRN, ROOT, cairn
from lab.nodes import Node
from support import data_file, run, run_cairn
from wells import EVERYWHERE, Wells, served

ANY_PORT = ("--http", "127.0.0.1:0")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """Where `serve` puts its temporary folders."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    return tmp_path / "tmp"


@pytest.fixture
def source(tmp_path):
    made = Wells(tmp_path, 50)
    made.write()
    return made


def start(lab, *words, host=None, wrapper=()):
    log = lab.directory / f"serve{len(lab.processes)}.log"
    node = Node(host or Host(), [*wrapper, CAIRN, "serve", *words], log)
    lab.callback(node.stop)
    lab.processes.append(node)
    return node


def serve(lab, *words, **where):
    node = start(lab, *words, **where)
    node.wait_for_log(r"(?m)^http://\S+/map$")
    return node


def children(node):
    pid = node.process.pid
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_it_prints_a_url_that_answers_and_cleans_up(source, temporary, stop):
    words = ["env", "--default-signal", CAIRN, "serve", source.source, *ANY_PORT]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, **pipes) as process:
        try:
            url = process.stdout.readline().strip()
            assert urlopen(url).headers.get_content_type() == "text/html"
            page = json.load(urlopen(url.removesuffix("map") + "collections/wells/items?limit=99"))
            assert {each["id"] for each in page["features"]} == set(source.rows)
            (folder,) = temporary.iterdir()
            assert folder.stat().st_mode & 0o777 == 0o700
        finally:
            process.send_signal(stop)
        rest, log = process.communicate(timeout=PATIENCE_S)
    assert (process.returncode, rest) == (0, "")
    assert f"temporary folder {folder}, which is removed" in log
    assert not list(temporary.iterdir())


def test_the_same_folder_keeps_keys_and_edits_and_takes_changes(lab, source, tmp_path):
    site = tmp_path / "site"
    words = (source.source, "--dir", site, *ANY_PORT)
    node = serve(lab, *words)
    keys = {name: (site / name).read_text() for name in ("mesh.key", "origin.pub")}
    assert keys["origin.pub"] == cairn("pubkey", "--store", site / "maps.cairn")
    assert (site / "mesh.key").stat().st_mode & 0o777 == 0o600
    token = add_token(site / "maps.cairn", "ana")
    wait_until(lambda: patch(node, 3, token, depth=7).status in (200, 204), "the edit")
    version = node.items("wells", "").json["cairn"]["version"]

    second = run_cairn("serve", *words)
    assert second.returncode == 1 and "another 'cairn serve'" in second.stderr
    node.kill()

    source.rows[4] = (1, 1, 9)
    source.write()
    node = serve(lab, *words)
    expected = source.rows | {3: (0.3, 0, 7)}
    page = node.items("wells", EVERYWHERE)
    assert served(page) == expected and page.json["cairn"]["version"] > version
    assert keys == {name: (site / name).read_text() for name in keys}
    assert node.stop() == 0
    assert served(serve(lab, *words[1:]).items("wells", EVERYWHERE)) == expected


def test_its_hints_lead_to_a_report_through_a_gateway(lab, source, tmp_path):
    site = tmp_path / "my site"
    node = serve(lab, source.source, "--dir", site, "--listen", "127.0.0.1:0", *ANY_PORT)
    hints = re.findall(r"(?m)^cairn:   (cairn .*)$", node.log)
    done = run("bash", "-ec", "\n".join([f"PATH={CAIRN.parent}:$PATH", *hints]))
    assert done.returncode == 0, done.stderr
    token = done.stdout.splitlines()[-1]
    assert "warning" not in done.stderr
    gateway = lab.proxy(node, "--mesh-key", site / "mesh.key", "--trust", site / "origin.pub")
    report = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}
    body = json.dumps(report | {"properties": {"note": "dry"}}).encode()
    headers = {"Authorization": f"Bearer {token}", "Idempotency-Key": "one"}
    target = "/collections/reports/items"
    wait_until(lambda: gateway.request("POST", target, body, headers).status == 201, "the report")
    wait_until(lambda: node.get(target).json["features"], "the report at the origin")
    assert [each["properties"] for each in node.get(target).json["features"]] == [{"note": "dry"}]
    assert node.request("POST", "/collections/wells/items", body, headers).status == 403


def test_archives_become_tile_sets(lab, source, temporary, tmp_path):
    archive = data_file("tiles/helsinki.mbtiles")
    # This one is known only by its content.
    (tmp_path / "streets").symlink_to(data_file("tiles/helsinki.pmtiles"))
    credit = ("--attribution", "© Its makers")
    node = serve(lab, source.source, archive, tmp_path / "streets", *credit, *ANY_PORT)
    assert node.get("/tiles/streets").json["attribution"] == credit[1]
    with closing(sqlite3.connect(f"file:{archive}?immutable=1", uri=True)) as tiles:
        z, x, row, data = tiles.execute(
            "SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles WHERE zoom_level = 12"
        ).fetchone()
    tile = f"{z}/{x}/{2**z - 1 - row}"
    gzipped = {"Accept-Encoding": "gzip"}
    assert node.request("GET", f"/tiles/helsinki/{tile}", headers=gzipped).body == data
    assert node.get(f"/tiles/streets/{tile}").status == 200
    assert [each["id"] for each in node.get("/collections").json["collections"]] == ["wells"]


def test_a_port_in_use_is_refused_before_any_import(source, temporary):
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        done = run_cairn("serve", source.source, "--http", f"127.0.0.1:{taken.getsockname()[1]}")
    assert (done.returncode, done.stdout) == (1, "")
    assert "in use" in done.stderr and "--http" in done.stderr and "wells" not in done.stderr
    assert not list(temporary.iterdir())


def test_two_at_once_take_different_ports(root, lab, source, temporary):
    host = lab.host()
    nodes = [start(lab, source.source, host=host) for _ in range(2)]
    assert sorted(node.port for node in nodes) == [7462, 7463]
    assert all(served(node.items("wells", EVERYWHERE)) == source.rows for node in nodes)


def test_it_names_an_address_that_a_phone_can_open(root, lab, source, temporary):
    host, phone = lab.host(), lab.host()
    lab.uplink(phone, host)
    wait_until(lambda: "state UP" in host.ip("link show up0"), "the carrier")
    node = serve(lab, source.source, "--http", ":7462", host=host)
    url = node.wait_for_log(r"phones on up0 can open (\S+)")[1]
    assert "<html" in phone.run("curl", "-fsS", "--compressed", "--noproxy", "*", url)


def test_every_bad_file_is_named_and_nothing_is_served(source, temporary, tmp_path):
    (tmp_path / "far.csv").write_text("lon,lat\n1,952\n")
    files = (tmp_path / "far.csv", source.source, tmp_path / "absent.csv")
    done = run_cairn("serve", *files, *ANY_PORT)
    assert (done.returncode, done.stdout) == (1, "")
    assert all(word in done.stderr for word in ("far.csv", "absent.csv", "2 of 3"))
    assert not list(temporary.iterdir())


def test_one_file_may_not_replace_another(source, tmp_path):
    other = shutil.copy(source.source, tmp_path / "wells.tsv")
    done = run_cairn("serve", source.source, other, *ANY_PORT)
    assert done.returncode == 2 and "one name" in done.stderr


def test_it_says_once_that_the_importer_is_missing(source, temporary, tmp_path):
    alone = shutil.copy(CAIRN, tmp_path)
    done = run("env", "PATH=/nowhere", alone, "serve", source.source, "more.csv", *ANY_PORT)
    assert done.returncode == 1 and done.stderr.count("cannot run cairn-import") == 1
    assert not list(temporary.iterdir())


@contextmanager
def stalled_import(lab, tmp_path, *flags):
    """The importer is reading a pipe that does not end."""
    os.mkfifo(tmp_path / "slow.csv")
    node = start(lab, tmp_path / "slow.csv", *flags, *ANY_PORT)
    with (tmp_path / "slow.csv").open("w"):
        (importer,) = children(node)
        yield node
        wait_until(lambda: not is_running(importer), "the importer to end")
    assert "/map\n" not in node.log


def test_a_signal_ends_an_import(lab, temporary, tmp_path):
    with stalled_import(lab, tmp_path) as node:
        assert node.stop() == 0
    assert not list(temporary.iterdir())


def test_a_kill_leaves_no_importer_and_a_folder_that_works(lab, source, tmp_path):
    with stalled_import(lab, tmp_path, "--dir", tmp_path / "site") as node:
        node.kill()
    node = serve(lab, source.source, "--dir", tmp_path / "site", *ANY_PORT)
    assert served(node.items("wells", EVERYWHERE)) == source.rows
    assert not children(node)


def test_under_nohup_it_outlives_the_terminal(lab, source, temporary):
    node = serve(lab, source.source, *ANY_PORT, wrapper=("nohup",))
    node.process.send_signal(signal.SIGHUP)
    node.wait_for_log("read the keys again")
    assert node.get("/collections/wells").status == 200


def readme_block(mark):
    """Without the line that builds it."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    block = next(each for each in blocks if mark in each)
    return re.sub(r"(?m)^sudo tools/setup.sh build.*\n", "", block)


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "build").symlink_to(CAIRN.parent)
    return tmp_path


def test_the_readme_starts_with_a_map_and_then_takes_reports(root, lab, checkout, temporary):
    host = lab.host()

    def script(mark):
        lines = re.sub(r"(?m)^cairn serve", "exec cairn serve", readme_block(mark))
        return ["bash", "-ec", f"cd {checkout}; PATH=$PWD/build:$PATH\n{lines}"]

    first = lab.spawn(host, *script("cairn serve"))
    url = first.wait_for_log(r"(?m)^(http://\S+)/map$")[1]
    assert f"{url}/map" in readme_block("cairn serve")
    get = ("curl", "-fsS", "--noproxy", "*")
    assert json.loads(host.run(*get, f"{url}/collections/wells/items"))["features"]
    assert first.stop() == 0

    lab.spawn(host, *script("--dir site")).wait_for_log(r"(?m)/map$")
    host.run(*script("cairn token add"))
    wait_until(lambda: "reports" in host.run(*get, f"{url}/collections"), "the new layer")


def test_the_readme_s_daemons_work_as_a_script_every_time(root, lab, checkout):
    host = lab.host()
    (checkout / "wells.csv").write_text("name,lon,lat\nMarket,24.95,60.17\n")
    block = readme_block("cairn origin")
    # In the second run the origin is late, as on a busy machine.
    late = 'cairn() { [ $1 != origin ] || sleep 0.5; if [ $BASHPID = $$ ]; then command cairn "$@";'
    late += ' else exec cairn "$@"; fi; }'
    for setup in ("", late):
        prefix = f"cd {checkout}; PATH=$PWD/build:$PATH; export no_proxy='*'\n{setup}\n"
        done = run(
            "unshare",
            "--pid",
            "--mount-proc",
            "--kill-child",
            "bash",
            "-ec",
            prefix + block,
            host=host,
        )
        assert done.returncode == 0 and done.stdout.count("Market") == 2, done.stderr
