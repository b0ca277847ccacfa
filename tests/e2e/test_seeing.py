"""/coverage, /metrics, and where each feature came from."""

import random
import signal
from collections import Counter

import pytest

from lab.network import cairn
from support import ask_grid, wait_for_adverts, window


def cells(reply):
    west, south, east, north = reply.json["bbox"]
    wide, high = (east - west) / 64, (north - south) / 64
    for row, letters in enumerate(reply.json["rows"]):
        for column, letter in enumerate(letters):
            left, top = west + column * wide, north - row * high
            yield letter, (left, top - high, left + wide, top)


@pytest.mark.parametrize("form", ["full", "compact"])
def test_coverage_says_what_windows_will_be_complete_offline(lab, root, grid, form):
    origin, (holder, gateway) = lab.line(grid, 2, "--index-form", form)
    ask_grid(holder, 1, 1, 4, 4)
    ask_grid(gateway, 6, 5, 9, 8)
    origin.stop()
    gateway.wait_for_hops(None)
    found = list(cells(gateway.get("/coverage?layer=grid&bbox=-1.03,-0.51,11.01,10.57")))
    assert len(found) == 64 * 64
    sample = {
        kind: random.Random(1).sample([box for it, box in found if it == kind], 60)
        for kind in "hno"
    }
    for box in sample["h"]:
        assert gateway.items("grid", window(*box)).headers["Cache-Status"] == "Cairn; hit"
    for box in sample["n"]:
        assert holder.items("grid", window(*box)).headers["Cache-Status"] == "Cairn; hit"
    for box in sample["o"]:
        assert not gateway.items("grid", window(*box)).json["cairn"]["complete"]


def test_coverage_crosses_the_antimeridian_and_outwaits_a_silent_neighbor(lab, root, tmp_path):
    (tmp_path / "isles.csv").write_text("id,lon,lat\n1,179.1,0.1\n2,-179.1,0.1\n")
    cairn("import", tmp_path / "isles.csv", "--store", tmp_path / "store")
    origin, (silent, gateway) = lab.line(tmp_path / "store", 2)
    gateway.items("isles", window(179, 0, 180, 1))
    silent.process.send_signal(signal.SIGSTOP)
    reply = gateway.get("/coverage?layer=isles&bbox=178,-1,-178,1")
    (box,) = [box for letter, box in cells(reply) if letter != "h"]
    assert box[0] < 180.9 < box[2] and box[1] < 0.1 < box[3] and reply.json["silent_neighbors"] == 1
    assert {letter for letter, _ in cells(origin.get("/coverage?layer=isles"))} == {"h"}
    assert [
        gateway.get(f"/coverage?{it}").status for it in ("", "layer=x", "layer=isles&bbox=1,0,1,0")
    ] == [400, 400, 200]


def test_features_and_metrics_agree_on_the_sources(lab, root, grid):
    origin, (_, holder, gateway) = lab.cell(grid, 3)
    ask_grid(holder, 0, 0, 0, 1)
    wait_for_adverts(holder, gateway)
    ask_grid(gateway, 0, 0, 0, 0.2)
    features = gateway.items("grid", window(0, 0, 0, 1.5) + "&show-source=true").json["features"]
    by_id = [each["source"] for each in sorted(features, key=lambda each: each["id"])]
    assert by_id == ["local"] * 3 + ["peers"] * 8 + ["origin"] * 5
    assert "source" not in gateway.items("grid", "near=0,0&limit=1").json["features"][0]
    origin.process.send_signal(signal.SIGSTOP)
    assert gateway.items("grid", window(9, 9, 9.5, 9.5)).status == 503

    lines = gateway.get("/metrics").body.decode().splitlines()
    metrics = {line.split()[0][6:]: float(line.split()[1]) for line in lines if line[0] != "#"}
    for source, count in (Counter(by_id) + Counter(local=1, peers=3)).items():
        assert metrics[f'features_total{{source="{source}"}}'] == count
    for outcome in ("local", "peers", "origin", "incomplete"):
        assert metrics[f'page_duration_seconds_count{{outcome="{outcome}"}}'] == 1
    assert metrics['page_duration_seconds_bucket{outcome="incomplete",le="1.024"}'] == 0
    assert metrics['page_duration_seconds_sum{outcome="incomplete"}'] > 1.024
    accepted = metrics['xdp_beacons_total{verdict="accepted"}']
    assert 0 < accepted <= gateway.bpf_map("cairn_stats")[0]["value"]["accepted"]


def test_links_follow_a_proxys_headers_and_markup_in_them_is_refused(lab, grid):
    origin = lab.origin(grid)
    headers = {"X-Forwarded-Host": "a.example:8443, inner", "X-Forwarded-Prefix": "/geo/"}
    reply = origin.request("GET", "/collections/grid/items", headers=headers)
    assert reply.link("next").startswith("http://a.example:8443/geo/collections/grid/items?")
    for name in headers:
        assert origin.request("GET", "/", headers={name: '/"><b>'}).status == 400
