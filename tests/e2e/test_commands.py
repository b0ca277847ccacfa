"""The command line: help, wrong usage and failures."""

import json
import sqlite3
from contextlib import closing

import pytest

from lab.hosts import Host
from lab.network import CAIRN, IO, cairn
from support import run_cairn

KEY = "ab" * 32


@pytest.mark.parametrize(
    "name",
    ["serve", "keygen", "import", "pubkey", "origin", "gateway", "query", "status", "doctor"],
)
def test_each_command_has_help(name):
    assert f"\n  {name} " in cairn("--help")
    assert cairn(name, "--help").startswith(f"Usage: cairn {name}")


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("frobnicate", "frobnicate"),
        ("import wells.csv", "--store"),
        ("import wells.csv --store s --lon x", "--lat"),
        ("gateway --mesh-key k", "--trust"),
        ("gateway --mesh-key k --trust nonsense", "--trust"),
        (f"gateway --mesh-key k --trust {KEY} --cache-size lots", "--cache-size"),
        (f"gateway --mesh-key k --trust {KEY} --origin host:99999", "--origin"),
        (f"gateway --mesh-key k --trust {KEY} --lambda 99", "--lambda"),
        ("query wells", "--bbox"),
        ("query wells --bbox 0,0,1,1 --radius 5", "--near"),
    ],
)
def test_wrong_usage_exits_with_2_and_names_the_flag(line, named):
    done = run_cairn(*line.split())
    assert (done.returncode, done.stdout) == (2, "") and named in done.stderr


def test_keys_are_fresh_and_the_signing_key_is_private(grid):
    assert cairn("keygen") != cairn("keygen")
    assert len(bytes.fromhex(cairn("pubkey", "--store", grid))) == 32
    assert grid.with_suffix(".cairn.key").stat().st_mode & 0o077 == 0


def test_failures_exit_with_1_and_give_the_cause(lab, grid):
    origin = lab.origin(grid)
    address = f"127.0.0.1:{origin.origin_port}"
    newer = lab.directory / "newer.cairn"
    with closing(sqlite3.connect(grid)) as old, closing(sqlite3.connect(newer)) as new:
        old.backup(new)
        new.execute("PRAGMA user_version = 99")
    for words, cause in [
        (["origin", "--store", grid, "--mesh-key", lab.mesh_key, "--listen", address], "in use"),
        (["origin", "--store", grid, "--mesh-key", grid], "cairn keygen"),
        (["pubkey", "--store", lab.directory / "none"], "cairn import"),
        (["pubkey", "--store", lab.mesh_key], "not a Cairn store"),
        (["pubkey", "--store", newer], "format 99"),
        (["query", "nothing", "--near", "0,0", "--url", origin.url], "no layer 'nothing'"),
    ]:
        done = run_cairn(*words)
        assert done.returncode == 1 and cause in done.stderr, words
    url = origin.url
    origin.stop()
    assert "is a gateway running" in run_cairn("status", "--url", url).stderr


def test_query_and_status_print_what_the_api_gives(lab, grid):
    gateway = lab.proxy(lab.origin(grid), "--cache-size", "1M")
    lines = cairn("query", "grid", "--near", "-0.1,0", "--limit", 2, "--url", gateway.url)
    assert lines.split()[:6] == ["11120", "m", "0", "well", "0/0", "in"]
    assert "2 from the origin" in lines
    page = json.loads(cairn("query", "grid", "--bbox=0,0,0,0", "--json", "--url", gateway.url))
    assert page["cairn"]["from"] == {"local": 1, "peers": 0, "origin": 0}
    status = json.loads(cairn("status", "--json", "--url", gateway.url))
    assert (status["datapath"], status["io"], status["neighbors"]) == ("none", IO, [])
    assert status["cache"]["limit"] == 1 << 20
    assert "1 hop from the origin" in cairn("status", "--url", gateway.url)


def test_a_plain_proxy_needs_no_privilege(root, lab, grid):
    address = f"localhost:{lab.origin(grid).origin_port}"
    gateway = lab.gateway("--origin", address, wrapper=("setpriv", "--bounding-set=-all"))
    assert gateway.items("grid", "near=1,1&limit=1").ids == [1010]


def test_the_gateway_does_not_link_gdal():
    libraries = Host().run("ldd", CAIRN)
    assert "liburing" in libraries and "gdal" not in libraries
