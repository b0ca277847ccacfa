"""What field edits cost the uplink, the mesh and other readers, and whether kills lose any."""

import http.client
import json
import random
import threading
import time
from collections import Counter
from pathlib import Path

from bench import places
from bench.load import ON_SERVER_CORE, judge, ratio, spread
from bench.servers import Cairn
from bench.uplink import wire_bytes
from lab.hosts import Host, wait_until
from lab.network import ORIGIN_ADDRESS, Lab, cairn
from lab.nodes import Node, Reply

ITEMS, EVERYWHERE = "/collections/points/items", "bbox=-180,-90,180,90&limit=10000"
REPORTS, PENDING, ROUNDS, KILLS = 1000, 10_000, 7, 200


class Reporter:
    """Reports from north-east of the generated points, so that no query for those meets one."""

    def __init__(self, store: Path) -> None:
        self.token, self.rng = (
            cairn("token", "add", "ana", "--store", store).strip(),
            random.Random(1),
        )

    def body(self, number: int) -> bytes:
        at = [round(self.rng.uniform(50, 50.2), 6) for _ in range(2)]
        note = self.rng.choice(["bridge down", "no water", "road flooded", "clinic open"])
        properties = {"name": f"Report {number}", "depth": self.rng.randrange(300), "note": note}
        geometry = {"type": "Point", "coordinates": at}
        return json.dumps(
            {"type": "Feature", "geometry": geometry, "properties": properties}
        ).encode()

    def send(self, gateway: Node, body: bytes, key: str = "") -> Reply:
        headers = {"Authorization": f"Bearer {self.token}"}
        reply = gateway.request(
            "POST", ITEMS, body, headers | ({"Idempotency-Key": key} if key else {})
        )
        if reply.status not in (201, 202):
            raise RuntimeError(f"a report got {reply.status}: {reply.body!r}")
        return reply

    def send_many(self, gateway: Node, count: int) -> None:
        for number in range(count):
            self.send(gateway, self.body(number))


def wait_for_roster(gateway: Node) -> None:
    wait_until(lambda: "POST" in gateway.request("OPTIONS", ITEMS).headers["Allow"], "the roster")


def wait_for_pending(gateway: Node, count: int) -> None:
    wait_until(lambda: gateway.status["edits"]["pending"] == count, f"{count} pending edits", 120)


def reports_at(origin: Node) -> Counter[str]:
    found = (each for page in origin.pages("points", EVERYWHERE) for each in page.json["features"])
    return Counter(name for each in found if "Report" in (name := each["properties"]["name"]))


def start(lab: Lab, host: Host, name: str, *flags: object) -> Node:
    gateway = lab.gateway(*flags, "--state-dir", lab.directory / name, host=host)
    wait_for_roster(gateway)
    return gateway


def delivery(lab: Lab) -> bool:
    store = places.generated(lab.directory, 20_000).store
    reporter, near, far = Reporter(store), lab.host(), lab.host()
    lab.uplink(near, far)
    origin = lab.origin(store, host=far)
    gateway = start(lab, near, "near", "--origin", ORIGIN_ADDRESS)
    origin.stop()
    gateway.wait_for_hops(None)
    reporter.send_many(gateway, REPORTS)
    before = wire_bytes(near)
    origin = lab.origin(store, host=far)
    wait_for_pending(gateway, 0)
    time.sleep(2)
    moved, arrived = wire_bytes(near) - before, reports_at(origin)
    versions = origin.status["layers"][0]["version"] - 1
    print(f"{REPORTS} reports of {len(reporter.body(0))} bytes arrived in {versions} versions")
    met = judge("missing", REPORTS - len(arrived), 0)
    return judge("uplink bytes for each, both ways and with headers", moved / REPORTS, 400) and met


def agreement(lab: Lab) -> bool:
    store = places.generated(lab.directory, 1000).store
    reporter, (near, far), beyond = Reporter(store), lab.chain(2), lab.host()
    lab.uplink(near, beyond)
    origin = lab.origin(store, host=beyond)
    one = start(lab, near, "one", "--mesh", "far", "--origin", ORIGIN_ADDRESS)
    other = start(lab, far, "other", "--mesh", "near")
    origin.stop()
    one.wait_for_hops(None)
    reporter.send_many(one, PENDING)
    wait_for_pending(other, PENDING)
    near.ip("link set far down")
    for gateway in (one, other):
        gateway.wait_for_neighbors(0)
    reporter.send_many(other, 1)
    before = sum(each.status["edits"]["sync_bytes"] for each in (one, other))
    near.ip("link set far up")
    wait_for_pending(one, PENDING + 1)
    time.sleep(2)
    moved = sum(each.status["edits"]["sync_bytes"] for each in (one, other)) - before
    print(f"Two gateways meet, with {PENDING} edits in common and one apart")
    return judge("bytes of frames to agree, both ways", moved, 4000)


def hits(lab: Lab) -> bool:
    points = places.generated(lab.directory, 30_000)
    reporter, origin = Reporter(points.store), lab.origin(points.store)
    lab.program = (*ON_SERVER_CORE, *lab.program)
    gateways = [lab.proxy(origin, "--state-dir", lab.directory / name) for name in ("none", "many")]
    servers, asked = [Cairn(each) for each in gateways], points.places(200)
    for server in servers:
        wait_for_roster(server.gateway)
        list(server.gateway.pages("points", EVERYWHERE))
    origin.stop()
    for gateway in gateways:
        gateway.wait_for_hops(None)
    reporter.send_many(gateways[1], PENDING)
    print(f"A hit's CPU in µs, with {PENDING} edits pending elsewhere in its layer")
    met = True
    for kind in ("window", "nearest"):
        for server in servers:
            server.record(kind, asked)
        rounds = [[server.cpu_us(kind, 0.5) for server in servers] for _ in range(ROUNDS)]
        none, many = ([each[side] for each in rounds] for side in (0, 1))
        print(f"  {kind}: with none {spread(none)}, with them {spread(many)}")
        met &= judge("over the cost with none", ratio(many, none), 1.2)
    return met


def kills(lab: Lab) -> bool:
    """A client that hears no answer sends its report again under the same key, or gives it up."""
    store, rng = places.generated(lab.directory, 1000).store, random.Random(1)
    reporter, origin = Reporter(store), lab.origin(store)
    address = f"127.0.0.1:{origin.origin_port}"
    flags = ("--origin", address, "--origin-timeout", 0.5)
    gateway = start(lab, Host(), "state", *flags)
    answers, acknowledged, sent = Counter[object](), set[str](), 0
    for number in range(KILLS):
        victim = origin if number % 2 else gateway
        if number % 4:
            gateway.wait_for_hops(1)
        killer = threading.Timer(rng.uniform(0, 0.1), victim.kill)
        killer.start()
        unanswered = None
        while killer.is_alive() and not unanswered:
            body, key, sent = reporter.body(sent), f"Report {sent}", sent + 1
            try:
                answers[reporter.send(gateway, body, key).status] += 1
                acknowledged.add(key)
            except (OSError, http.client.HTTPException):
                answers["none"] += 1
                unanswered = body, key
        killer.join()
        if victim is origin:
            origin = lab.origin(store, "--listen", address)
        else:
            gateway = start(lab, Host(), "state", *flags)
        if unanswered and rng.random() < 0.5:
            reporter.send(gateway, *unanswered)
            acknowledged.add(unanswered[1])
    wait_for_pending(gateway, 0)
    arrived = reports_at(origin)
    print(f"{KILLS} kills, of the gateway and the origin in turn. Answers: {dict(answers)}")
    met = judge("acknowledged reports", len(acknowledged), at_least=KILLS)
    met &= judge("of those, lost", len(acknowledged - set(arrived)), 0)
    return judge("applied twice", sum(count > 1 for count in arrived.values()), 0) and met
