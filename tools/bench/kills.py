"""Kills a gateway while it fetches, refreshes and evicts, and asks offline for what it had kept."""

import random
import time
from collections import Counter

from bench.load import judge
from lab.hosts import wait_until
from lab.network import Lab, cairn
from lab.nodes import Node

KILLS, SIDE, MOST_AREAS = 200, 120, 3
Box = tuple[int, int, int, int]


def bbox(box: Box) -> str:
    """The points lie on a grid of tenths of a degree, and the edges run between them."""
    return "bbox=" + ",".join(f"{at / 10 - 0.05:.2f}" for at in box)


def is_settled(gateway: Node) -> bool:
    return all(area["state"] in ("kept", "no-room") for area in gateway.get("/keep").json["areas"])


class Trial:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.rng = lab, random.Random(1)
        self.store = lab.directory / "points.cairn"
        self.notes = [[self.note() for _ in range(SIDE * SIDE)]]  # by version, and then by id
        self.publish()
        self.origin = lab.origin(self.store)
        self.flags: tuple[object, ...] = ("--state-dir", lab.directory / "state")
        self.flags += ("--cache-size", "200K", "--disk-size", "1M", "--save-interval", 0.02)
        self.areas: dict[str, Box] = {}
        self.kept: dict[str, int] = {}  # the version that each was last reported to have
        self.seen = Counter[str]()

    def note(self) -> str:
        return "x" + self.rng.randbytes(30).hex()

    def publish(self) -> None:
        source = self.store.with_suffix(".csv")
        rows = (f"{n},{n % SIDE / 10},{n // SIDE / 10},{x}\n" for n, x in enumerate(self.notes[-1]))
        source.write_text("id,lon,lat,note\n" + "".join(rows))
        cairn("import", source, "--store", self.store, "--id", "id")

    def any_box(self) -> Box:
        west, south = (self.rng.randrange(SIDE - 25) for _ in range(2))
        return west, south, west + 25, south + 25

    def fetch(self, gateway: Node, name: str) -> None:
        if len(self.areas) == MOST_AREAS:
            oldest = next(iter(self.areas))
            gateway.request("DELETE", f"/keep/{oldest}")
            del self.areas[oldest]
            self.kept.pop(oldest, None)
        self.areas[name] = self.any_box()
        gateway.request("PUT", f"/keep/{name}?{bbox(self.areas[name])}")

    def update(self) -> None:
        share = self.rng.choice([0.01, 0.1, 0.5])
        self.notes.append([self.note() if self.rng.random() < share else x for x in self.notes[-1]])
        self.publish()

    def work_and_kill(self, number: int) -> None:
        if number % 4 == 1:
            self.update()
        pace = self.rng.choice([("--background-rate", "50K"), ()])
        gateway = self.lab.proxy(self.origin, *self.flags, *pace)
        if number % 4 == 3:
            self.fetch(gateway, f"area{number}")
        for _ in range(self.rng.choice([0, 0, 4, 8])):
            gateway.items("points", f"{bbox(self.any_box())}&limit=10000")
        if number % 8 == 0 and self.areas:
            wait_until(lambda: is_settled(gateway), "the areas to be kept")
        time.sleep(self.rng.choice([0, self.rng.uniform(0, 0.2)]))
        status = gateway.status
        gateway.kill()
        self.seen["evictions"] += bool(status["disk"]["evictions"])
        states = set()
        for area in status["keep"]["areas"]:
            if area["state"] == "fetching":
                states.add("a refresh" if area["share"] == 1 else "a first fetch")
            if area["name"] in self.areas and area["share"] == 1 and area["saved"]:
                version = status["layers"][0]["version"] if area["current"] else 1
                self.kept[area["name"]] = max(self.kept.get(area["name"], 1), version)
        self.seen.update(states)

    def is_there(self, gateway: Node, name: str) -> bool:
        west, south, east, north = box = self.areas[name]
        reply = gateway.items("points", f"{bbox(box)}&limit=10000")
        if reply.status != 200 or gateway.get(f"/keep/{name}").json.get("share") != 1:
            return False
        version = reply.json["cairn"]["version"]
        ids = [row * SIDE + column for row in range(south, north) for column in range(west, east)]
        found = {each["id"]: each["properties"]["note"] for each in reply.json["features"]}
        return version >= self.kept[name] and found == {n: self.notes[version - 1][n] for n in ids}

    def count_lost(self) -> int:
        gateway = self.lab.gateway(*self.flags)
        lost = sum(not self.is_there(gateway, name) for name in self.kept)
        self.seen["checks"] += len(self.kept)
        gateway.kill()
        return lost


def run(lab: Lab) -> bool:
    trial, lost = Trial(lab), 0
    for number in range(KILLS):
        trial.work_and_kill(number)
        lost += trial.count_lost()
    seen = trial.seen
    print(
        f"{KILLS} kills: {seen['a first fetch']} in a first fetch,"
        f" {seen['a refresh']} in a refresh, and {seen['evictions']} after evictions from the disk"
    )
    met = judge("kept areas asked for offline", seen["checks"], at_least=KILLS)
    return judge("of those, lost or wrong", lost, 0) and met
