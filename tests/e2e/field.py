"""Field edits as a client makes them."""

import json

from lab.hosts import wait_until
from lab.network import ORIGIN_ADDRESS, cairn
from wells import EVERYWHERE, ITEMS, served


def add_token(store, name, *flags):
    return {
        "Authorization": f"Bearer {cairn('token', 'add', name, '--store', store, *flags).strip()}"
    }


def patch(node, key, headers, **properties):
    body = json.dumps({"properties": properties}).encode()
    return node.request("PATCH", f"{ITEMS}/{key}", body, headers)


def id_of(reply):
    assert reply.status in (201, 202), reply.body
    return int(reply.headers["Location"].rsplit("/", 1)[1])


def states(node):
    return [each["state"] for each in node.get("/edits").json["edits"]]


def wait_for_pending(count, *nodes):
    for node in nodes:
        wait_until(lambda n=node: n.status["edits"]["pending"] == count, f"{count} pending edits")


def wait_for_writers(*nodes):
    for node in nodes:
        wait_until(
            lambda n=node: "POST" in n.request("OPTIONS", ITEMS).headers["Allow"], "a roster"
        )


def everything(node, query=EVERYWHERE):
    return served(*node.pages("wells", query))


class Line:
    """origin -- gateway 0 -- gateway 1 -- ..., each with a disk, and with links that can be cut."""

    def __init__(self, lab, store, count, *flags, programs=None):
        self.lab, self.store, self.flags = lab, store, flags
        self.programs = programs or [None] * count
        self.hosts, self.origin_host = lab.chain(count), lab.host()
        lab.uplink(self.hosts[0], self.origin_host)
        self.origin = lab.origin(store, host=self.origin_host)
        self.gateways = [self.start(index) for index in range(count)]
        for index, gateway in enumerate(self.gateways):
            gateway.wait_for_hops(index + 1)
        wait_for_writers(
            *(g for g, old in zip(self.gateways, self.programs, strict=True) if not old)
        )

    def start(self, index):
        nearer = ["--mesh", "near"] if index else ["--origin", ORIGIN_ADDRESS]
        farther = ["--mesh", "far"] if index + 1 < len(self.hosts) else []
        state = ("--state-dir", self.lab.directory / f"state{index}", "--beacon-interval", 0.2)
        where = {"host": self.hosts[index], "program": self.programs[index]}
        return self.lab.gateway(*nearer, *farther, *state, *self.flags, **where)

    def cut(self):
        self.origin.stop()
        for gateway in self.gateways:
            gateway.wait_for_hops(None)

    def mend(self):
        self.origin = self.lab.origin(self.store, host=self.origin_host)

    def set_link(self, nearer, state):
        self.hosts[nearer].ip(f"link set far {state}")
        for index in (nearer, nearer + 1):
            ends = (index > 0) + (index + 1 < len(self.hosts))
            if state == "down":
                self.gateways[index].wait_for_neighbors(ends - 1)
