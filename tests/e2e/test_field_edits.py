"""Edits made with no origin in reach: taking, showing, carrying and clearing them."""

import base64
import json
import math
import random
import shutil

import pytest

from field import (
    Line,
    add_token,
    everything,
    id_of,
    patch,
    states,
    wait_for_pending,
    wait_for_writers,
)
from lab.hosts import Host, wait_until
from lab.network import cairn
from support import run, run_cairn, window
from wells import EVERYWHERE, ITEMS, served, version_at, well


@pytest.fixture
def ana(wells):
    return add_token(wells.store, "ana")


class Post:
    """One gateway on loopback, which has read the whole layer and then lost its origin."""

    def __init__(self, lab, wells, *flags):
        self.lab, self.wells = lab, wells
        self.flags = ("--state-dir", lab.directory / "state", *flags)
        self.origin = lab.origin(wells.store)
        self.address = f"127.0.0.1:{self.origin.origin_port}"
        self.gateway = lab.proxy(self.origin, *self.flags)
        everything(self.gateway)
        wait_for_writers(self.gateway)
        wait_until(lambda: self.gateway.status["disk"]["commits"], "the layer to be saved")
        self.origin.stop()
        self.gateway.wait_for_hops(None)

    def restart(self):
        self.gateway = self.lab.gateway("--origin", self.address, *self.flags)
        return self.gateway

    def mend(self):
        self.origin = self.lab.origin(self.wells.store, "--listen", self.address)
        wait_for_pending(0, self.gateway)
        return self.origin


def metres(one, other):
    (lon, lat), (lon2, lat2) = (map(math.radians, each[:2]) for each in (one, other))
    half = math.sin((lat2 - lat) / 2) ** 2
    half += math.cos(lat) * math.cos(lat2) * math.sin((lon2 - lon) / 2) ** 2
    return 2 * 6371008.8 * math.asin(math.sqrt(half))


def edit_at_random(gateway, headers, rows, rng):
    """Makes the same change to `rows`, and returns the id. Places repeat, so distances tie."""
    key, kind = rng.choice(sorted(rows)[:40] + sorted(rows)[-15:]), rng.randrange(4)
    row = (rng.randrange(8) / 10, rng.randrange(4) / 10, rng.randrange(1, 100))
    if kind == 0:
        key = id_of(reply := gateway.request("POST", ITEMS, well(*row), headers))
    elif kind == 1:
        reply = gateway.request("PUT", f"{ITEMS}/{key}", well(*row), headers)
    elif kind == 2:
        row, reply = (*rows[key][:2], row[2]), patch(gateway, key, headers, depth=row[2])
    else:
        reply = gateway.request("DELETE", f"{ITEMS}/{key}", None, headers)
    assert reply.status == 202, reply.body
    rows[key] = row
    if kind == 3:
        del rows[key]
    return key


def test_every_read_shows_pending_edits_and_the_origin_ends_the_same(lab, wells, ana):
    post, rng, rows = Post(lab, wells), random.Random(1), dict(wells.rows)
    gateway = post.gateway
    edited = {edit_at_random(gateway, ana, rows, rng) for _ in range(150)}

    def features(query):
        pages = list(gateway.pages("wells", query))
        assert all(page.json["cairn"]["complete"] for page in pages)
        found = [each for page in pages for each in page.json["features"]]
        assert all(each.get("pending", False) == (each["id"] in edited) for each in found)
        marked = sum("pending" in each for each in found)
        assert sum(page.json["cairn"]["pending"] for page in pages) == marked
        assert served(*pages) == {each["id"]: rows[each["id"]] for each in found}
        assert pages[-1].json.get("numberMatched", len(found)) == len(found)
        return [each["id"] for each in found]

    for limit in (1, 3, 10, 10000):
        inside = [key for key, row in rows.items() if row[0] <= 0.35 and row[1] <= 0.25]
        assert sorted(features(f"bbox=0,0,0.35,0.25&limit={limit}")) == sorted(inside)
        order = sorted((round(metres(row, (0.213, 0.107)), 3), key) for key, row in rows.items())
        near = features(f"near=0.213,0.107&radius=40000&limit={limit}")
        assert near == [key for distance, key in order if distance <= 40000]
        deep = [key for key, row in rows.items() if row[2] > 50]
        assert sorted(features(f"filter=depth>50&limit={limit}")) == sorted(deep)
    for limit in (7, 10000):
        assert sorted(features(f"limit={limit}")) == sorted(rows)
    for key in edited:
        reply = gateway.get(f"{ITEMS}/{key}")
        assert reply.json["pending"] if key in rows else reply.status == 404
    assert gateway.get("/collections/wells").json["itemCount"] == len(rows)
    assert everything(gateway, f"{EVERYWHERE}&pending=false") == wells.rows

    origin = post.mend()
    assert everything(origin) == rows and version_at(origin) == 2
    assert states(gateway) == ["applied"] * 150
    wait_until(lambda: version_at(gateway) == 2, "the new version")
    page = gateway.items("wells", EVERYWHERE)
    assert served(page) == rows and not page.json["cairn"]["pending"]


def test_an_etag_follows_the_pending_edits(lab, wells, ana):
    gateway = Post(lab, wells).gateway
    target = f"{ITEMS}?{window(0, 0, 0.1, 0.1)}"
    known = {"If-None-Match": gateway.get(target).headers["ETag"]}
    seen = {"If-Match": gateway.get(f"{ITEMS}/1").headers["ETag"]}
    assert gateway.request("GET", target, None, known).status == 304
    assert patch(gateway, 1, ana | seen, depth=5).status == 202
    assert gateway.request("GET", target, None, known).status == 200
    assert patch(gateway, 1, ana | seen, depth=6).status == 412
    both = {"If-Match": f"{seen['If-Match']}, {gateway.get(f'{ITEMS}/1').headers['ETag']}"}
    assert patch(gateway, 1, ana | both, depth=6).status == 202


@pytest.mark.parametrize("flags", [(), ("--state-dir",)], ids=["no disk", "disk"])
def test_online_it_answers_as_the_write_token_does(lab, wells, flags):
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, *flags, *[lab.directory / "state"] * len(flags))
    ana = add_token(wells.store, "ana")
    created = gateway.request("POST", ITEMS, well(9, 9, 1), ana)
    assert created.status == 201 and "pending" not in gateway.get(created.headers["Location"]).json
    assert patch(gateway, 5, ana, depth=7).status == 204
    assert gateway.request("DELETE", f"{ITEMS}/6", None, ana).status == 204
    assert gateway.request("DELETE", f"{ITEMS}/6", None, ana).status == 404
    assert gateway.request("POST", ITEMS, well(9, 9, 1, id=7), ana).status == 409
    assert origin.request("PUT", f"{ITEMS}/8", well(1, 2, 3), ana).status == 204
    wells.rows |= {id_of(created): (9, 9, 1), 5: (*wells.rows[5][:2], 7), 8: (1, 2, 3)}
    del wells.rows[6]
    assert everything(origin) == wells.rows
    if not flags:
        origin.stop()
        gateway.wait_for_hops(None)
        refused = gateway.request("POST", ITEMS, well(9, 9, 2), ana)
        assert refused.status == 503 and "--state-dir" in refused.json["detail"]
        assert "POST" not in gateway.request("OPTIONS", ITEMS).headers["Allow"]
        assert "pending" not in states(gateway)


def test_bad_requests_are_refused_and_leave_nothing(lab, wells, ana):
    reader = add_token(wells.store, "bo", "--read-only")
    wells.publish("--layer", "pumps")
    other = add_token(wells.store, "cy", "--layer", "pumps")
    gateway = Post(lab, wells).gateway
    unknown = {"Authorization": "Bearer cairn_" + "0" * 64}
    for method, path, body, headers, status in [
        ("POST", "", well(1, 1, 1), {}, 401),
        ("POST", "", well(1, 1, 1), unknown, 401),
        ("POST", "", well(1, 1, 1), reader, 403),
        ("POST", "", well(1, 1, 1), other, 403),
        ("POST", "", well(1, 100, 1), ana, 400),
        ("POST", "", b"{", ana, 400),
        ("POST", "", well(1, 1, 1, id=3), ana, 409),
        ("POST", "", well(1, 1, "x" * 200000), ana, 413),
        ("POST", "", well(1, 1, 1, properties={str(n): 1 for n in range(3000)}), ana, 400),
        ("PATCH", "/3", b"[1]", ana, 400),
        ("PATCH", "/3", b'{"geometry":{"coordinates":"here"}}', ana, 400),
        ("PATCH", "/3", b'{"type":null}', ana, 400),
        ("PATCH", "/99999", b"{}", ana, 404),
        ("PATCH", "", b"{}", ana, 405),
    ]:
        assert gateway.request(method, ITEMS + path, body, headers).status == status, body[:60]
    assert not states(gateway) and everything(gateway) == wells.rows


def test_a_patch_merges_and_text_stays_text(lab, wells, ana):
    post = Post(lab, wells)
    text = 'a "b" \\ </script> \u0000 é 🙂'
    assert patch(post.gateway, 3, ana, **{text: text, "deep": {"a": 1, "b": 2}}).status == 202
    assert patch(post.gateway, 3, ana, depth=None, deep={"a": None, "c": 3}).status == 202
    body = json.dumps({"geometry": {"coordinates": [5, 6]}, "id": 4}).encode()
    assert post.gateway.request("PATCH", f"{ITEMS}/3", body, ana).status == 202
    shown = post.gateway.get(f"{ITEMS}/3").json
    assert shown["geometry"] == {"type": "Point", "coordinates": [5, 6]}
    assert shown["properties"]["deep"] == {"b": 2, "c": 3} and text in shown["properties"].values()
    applied = post.mend().get(f"{ITEMS}/3").json
    assert "depth" not in shown["properties"] and applied["properties"] == shown["properties"]


def test_a_retry_with_the_same_key_makes_one_feature(lab, wells, ana):
    post, keyed = Post(lab, wells), ana | {"Idempotency-Key": "report 1"}
    key = id_of(post.gateway.request("POST", ITEMS, well(9, 9, 1), keyed))
    post.gateway.kill()
    assert id_of(post.restart().request("POST", ITEMS, well(9, 9, 1), keyed)) == key
    assert post.gateway.request("POST", ITEMS, well(9, 9, 2), keyed).status == 422
    origin = post.mend()
    assert patch(origin, key, ana, depth=2).status == 204
    for node in (post.gateway, lab.proxy(origin)):
        again = node.request("POST", ITEMS, well(9, 9, 1), keyed)
        assert (again.status, id_of(again)) == (201, key)
    assert everything(origin) == wells.rows | {key: (9, 9, 2)}


def test_a_gateway_learns_that_its_edit_has_lost_elsewhere(lab, wells, ana):
    post = Post(lab, wells)
    edit = patch(post.gateway, 7, ana, depth=50).json["id"]
    assert post.gateway.request("PATCH", f"{ITEMS}/7", b'{"depth":1}', ana).status == 400
    assert patch(post.gateway, 8, ana, depth=50).status == 202
    post.mend()

    def state(query):
        return [each["state"] for each in post.gateway.get(f"/edits?{query}").json["edits"]]

    assert state(f"id={edit}") == ["applied"] and state("author=ben") == []
    wells.rows[7] = (*wells.rows[7][:2], 60)
    wells.publish()
    wait_until(lambda: state(f"id={edit}") == ["conflict"], "word of the loss", 30)
    assert state("author=ana") == ["conflict", "applied"]


def test_kills_lose_no_acknowledged_edit(lab, wells, ana):
    post, made = Post(lab, wells), {}
    for depth in range(10):
        made[id_of(post.gateway.request("POST", ITEMS, well(9, 9, depth), ana))] = (9, 9, depth)
        post.gateway.kill()
        assert all(post.restart().get(f"{ITEMS}/{key}").json["pending"] for key in list(made)[-1:])
    assert everything(post.mend()) == wells.rows | made
    post.gateway.stop()
    assert states(post.restart()) == ["applied"] * 10


def test_a_damaged_journal_is_set_aside_and_the_rest_is_kept(lab, wells, ana):
    post = Post(lab, wells)
    for depth in range(100):
        post.gateway.request("POST", ITEMS, well(9, 9, depth), ana)
    post.gateway.stop()
    journal = lab.directory / "state" / "edits.sqlite"
    data = bytearray(journal.read_bytes())
    page = data.index(b'"depth":50}') // 4096 * 4096
    data[page : page + 4096] = b"\xff" * 4096
    journal.write_bytes(data)
    left = len(states(post.restart()))
    assert 75 < left < 100 and "was damaged" in post.gateway.log
    post.gateway.stop()
    assert len(states(post.restart())) == left and list(journal.parent.glob("*.damaged-*"))


def test_limits_on_pending_bytes(lab, wells, ana):
    tokens = [ana, add_token(wells.store, "bo"), add_token(wells.store, "cy")]
    post, refusals = Post(lab, wells, "--pending-size", "32K"), []
    for headers in tokens:
        while (reply := post.gateway.request("POST", ITEMS, well(9, 9, 1), headers)).status == 202:
            assert post.gateway.status["edits"]["pending_bytes"] <= 32 * 1024
        refusals.append(reply.status)
    assert refusals[0] == 429 and refusals[2] == 507
    taken = len(states(post.gateway))
    assert len(everything(post.mend())) == len(wells.rows) + taken
    assert post.gateway.request("POST", ITEMS, well(9, 9, 1), ana).status == 201


def test_a_full_disk_refuses_and_says_why(root, lab, wells, ana):
    state = lab.directory / "state"
    state.mkdir()
    Host().run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", state)
    lab.callback(Host().run, "umount", state)
    post, made = Post(lab, wells), []
    assert run("dd", "if=/dev/zero", f"of={state}/filler").returncode
    while (reply := post.gateway.request("POST", ITEMS, well(9, 9, 1), ana)).status == 202:
        made.append(id_of(reply))
    assert reply.status == 507 and "full" in reply.json["detail"]
    assert len(states(post.gateway)) == len(made)
    assert "full" in run_cairn("doctor", "--url", post.gateway.url).stdout
    (state / "filler").unlink()
    made.append(id_of(post.gateway.request("POST", ITEMS, well(9, 9, 1), ana)))
    post.gateway.kill()
    assert {each["feature"] for each in post.restart().get("/edits").json["edits"]} == set(made)


def test_an_edit_arrives_though_its_gateway_never_comes_back(root, lab, wells, ana):
    line = Line(lab, wells.store, 4)
    line.cut()
    first, *_, last = line.gateways
    key = id_of(last.request("POST", ITEMS, well(9, 9, 1), ana))
    wait_for_pending(1, first)
    assert served(first.items("wells", window(8, 8, 10, 10))) == {key: (9, 9, 1)}
    assert patch(first, key, ana, depth=2).status == 202
    last.kill()
    line.mend()
    wait_for_pending(0, *line.gateways[:-1])
    assert everything(line.origin) == wells.rows | {key: (9, 9, 2)}
    assert [each.status["edits"]["delivered"] for each in line.gateways[:-1]] == [2, 0, 0]
    returned = line.start(3)
    wait_for_pending(0, returned)
    assert set(states(returned)) == {"applied"} and version_at(line.origin) == 2


def test_a_gateway_with_no_disk_does_not_acknowledge_a_retry(root, lab, wells, ana):
    line, keyed = Line(lab, wells.store, 2), ana | {"Idempotency-Key": "report 1"}
    line.gateways[1].stop()
    diskless = lab.gateway("--mesh", "near", "--beacon-interval", 0.2, host=line.hosts[1])
    diskless.wait_for_hops(2)
    wait_for_writers(diskless)
    line.gateways[1] = diskless
    line.cut()
    assert line.gateways[0].request("POST", ITEMS, well(9, 9, 1), keyed).status == 202
    wait_for_pending(1, diskless)
    reply = diskless.request("POST", ITEMS, well(9, 9, 1), keyed)
    assert reply.status == 503 and "may or may not" in reply.json["detail"]


def test_a_vehicle_carries_edits_out_and_receipts_back(root, lab, wells, ana):
    line = Line(lab, wells.store, 3)
    _, vehicle, camp = line.gateways
    line.set_link(0, "down")
    camp.wait_for_hops(None)
    made = {id_of(camp.request("POST", ITEMS, well(9, 9, n), ana)): (9, 9, n) for n in range(300)}
    wait_for_pending(300, vehicle)
    line.set_link(1, "down")
    vehicle.stop()
    line.gateways[1] = vehicle = line.start(1)
    line.set_link(0, "up")
    wait_for_pending(0, vehicle)
    assert everything(line.origin) == wells.rows | made
    line.set_link(0, "down")
    assert camp.status["edits"]["pending"] == 300
    line.set_link(1, "up")
    wait_for_pending(0, camp)
    # No gateway has fetched the new version, so the reports are still shown over the old one.
    assert everything(camp, window(8, 8, 10, 10)) == made


def test_partitions_merge_alike_and_for_little(root, lab, wells, ana):
    line = Line(lab, wells.store, 2)
    one, other = line.gateways
    everything(other)
    line.cut()
    for depth in range(500):
        one.request("POST", ITEMS, well(9, 9, depth), ana)
    wait_for_pending(500, other)
    line.set_link(0, "down")
    for gateway, depth, field in ((one, 1, "pump"), (other, 2, "rope")):
        assert patch(gateway, 3, ana, depth=depth, **{field: True}).status == 202
    before = sum(each.status["edits"]["sync_bytes"] for each in line.gateways)
    line.set_link(0, "up")
    wait_for_pending(502, one, other)
    assert sum(each.status["edits"]["sync_bytes"] for each in line.gateways) - before < 3000
    shown = [each.get(f"{ITEMS}/3").json["properties"] for each in line.gateways]
    assert shown[0] == shown[1] and shown[0]["pump"] and shown[0]["rope"]
    line.mend()
    wait_for_pending(0, one, other)
    assert states(one).count("conflict") == states(other).count("conflict") == 1


def test_a_revocation_spreads_and_rejects_what_came_between(root, lab, wells, ana):
    bo = add_token(wells.store, "bo")
    line = Line(lab, wells.store, 2)
    far = line.gateways[1]
    line.cut()
    cairn("token", "revoke", "ana", "--store", wells.store)
    lost = id_of(far.request("POST", ITEMS, well(9, 9, 1), ana))
    kept = id_of(far.request("POST", ITEMS, well(9, 9, 2), bo))
    line.mend()
    wait_for_pending(0, *line.gateways)
    for gateway in line.gateways:
        edits = {each["feature"]: each for each in gateway.get("/edits").json["edits"]}
        assert (edits[lost]["state"], edits[lost]["author"]) == ("rejected", "ana")
        assert edits[lost]["value"]["properties"] == {"depth": 1}
        assert everything(gateway, window(8, 8, 10, 10)) == {kept: (9, 9, 2)}
    line.cut()
    assert far.request("POST", ITEMS, well(9, 9, 1), ana).status == 401


def test_an_edit_is_shown_over_a_later_version_than_its_author_saw(root, lab, wells, ana):
    line = Line(lab, wells.store, 2)
    near, far = line.gateways
    everything(far)
    line.set_link(0, "down")
    far.wait_for_hops(None)
    assert patch(far, 700, ana, rope=True).status == 202
    assert patch(near, 700, ana, depth=9).status == 204
    line.cut()
    line.set_link(0, "up")

    for gateway in line.gateways:
        wait_until(
            lambda g=gateway: (
                g.get(f"{ITEMS}/700").json["properties"].items() >= {("depth", 9), ("rope", True)}
            ),
            "both changes",
        )


def test_edits_pass_through_a_released_gateway(root, lab, wells, ana, release):
    line = Line(lab, wells.store, 3, programs=[None, release, None])
    _, old, far = line.gateways
    made = {id_of(reply := far.request("POST", ITEMS, well(9, 9, 1), ana)): (9, 9, 1)}
    assert reply.status == 201
    line.cut()
    made[id_of(far.request("POST", ITEMS, well(9, 9, 2), ana))] = (9, 9, 2)
    line.mend()
    wait_for_pending(0, far)
    wait_until(lambda: everything(old) == wells.rows | made, "the released gateway to show them")
    assert not old.status["links"]["bad_frames"]


def test_edits_pass_over_a_read_only_copy(lab, wells, ana):
    for suffix in ("", ".key"):
        shutil.copy(f"{wells.store}{suffix}", lab.directory / f"copy{suffix}")
    copy, origin = lab.origin(lab.directory / "copy", "--read-only"), lab.origin(wells.store)
    second = ("--origin", f"127.0.0.1:{origin.origin_port}")
    gateway = lab.proxy(copy, *second, "--state-dir", lab.directory / "state")
    gateway.wait_for_uplinks()
    wait_for_writers(gateway)
    made = {id_of(gateway.request("POST", ITEMS, well(9, 9, 1), ana)): (9, 9, 1)}
    wait_for_pending(0, gateway)
    assert everything(origin) == wells.rows | made and everything(copy) == wells.rows


def test_require_token_guards_all_reading(lab, wells):
    wells.publish("--layer", "pumps")
    origin = lab.origin(wells.store)
    gateway = lab.proxy(origin, "--require-token")
    token = add_token(wells.store, "ana", "--layer", "wells", "--read-only")["Authorization"][7:]
    basic = {"Authorization": "Basic " + base64.b64encode(f"ana:{token}".encode()).decode()}
    guarded = [ITEMS, f"{ITEMS}/1", "/collections", "/collections/wells/schema", "/edits"]
    guarded += ["/join?left=wells&right=wells&within=1", "/coverage?layer=wells&bbox=0,0,1,1"]
    for target in guarded:
        refused = gateway.get(target)
        assert refused.status == 401 and "Basic" in str(refused.headers), target
        assert gateway.request("GET", target, None, basic).status == 200, target
        if "wells" in target:
            assert (
                gateway.request("GET", target.replace("wells", "pumps"), None, basic).status == 403
            )
    listed = gateway.request("GET", "/collections", None, basic).json["collections"]
    assert [each["id"] for each in listed] == ["wells"]
    assert gateway.request("GET", "/status", None, {"Via": "a proxy"}).status == 401
    assert gateway.get("/api").status == gateway.get("/status").status == 200
    query = ("query", "wells", "--near", "0,0", "--url", gateway.url)
    assert run_cairn(*query).returncode == 1
    assert run("env", f"CAIRN_TOKEN={token}", lab.program[0], *query).returncode == 0
    cairn("token", "revoke", "ana", "--store", wells.store)
    wait_until(lambda: gateway.request("GET", ITEMS, None, basic).status == 401, "the revocation")
