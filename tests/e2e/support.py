import subprocess

import pytest

from lab.hosts import Host, wait_until
from lab.network import CAIRN, DATA

AIRPORTS = "airports.csv"
COUNTRIES = "ne_110m_admin_0_countries.json"
RIVERS = "ne_50m_rivers_lake_centerlines.json"


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in the test data (CAIRN_TEST_DATA)")
    return DATA / name


def run(*words, host=None):
    command = (host or Host()).command(*words)
    return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=300)


def run_cairn(*words):
    return run(CAIRN, *words)


def grid_ids(west, south, east, north):
    return {
        x * 100 + y
        for x in range(100)
        for y in range(100)
        if west <= x / 10 <= east and south <= y / 10 <= north
    }


def window(*box):
    return f"bbox={','.join(map(str, box))}&limit=10000"


def ask_grid(gateway, *box):
    """Checks a whole answer, and returns where it came from."""
    reply = gateway.items("grid", window(*box))
    assert reply.status == 200, reply.body
    assert reply.json["cairn"]["complete"]
    assert sorted(reply.ids) == sorted(grid_ids(*box))
    return reply.sources


def counter(node, name):
    group, key = name.split(".")
    return node.status[group][key]


def holdings(gateway):
    """By node, the children that the gateway has told its neighbors of."""
    return {
        entry["key"]["node"]: entry["value"]["held"] for entry in gateway.bpf_map("cairn_cache")
    }


def beliefs(gateway):
    """By slot, the same as the gateway's SAT has it."""
    by_slot = {}
    for entry in gateway.bpf_map("cairn_sat"):
        for slot, held in enumerate(entry["value"]["held"]):
            if entry["value"]["signature"] >> slot & 1:
                by_slot.setdefault(slot, {})[entry["key"]["node"]] = held
    return by_slot


def has_told_all(holder):
    status = holder.status
    if "pending" in status["beacons"]:
        return not status["beacons"]["pending"]
    # The release does not say, but it advertises every node.
    children = sum(mask.bit_count() for mask in holdings(holder).values())
    return children == status["cache"]["features"] + status["cache"]["nodes"] - 1


def wait_for_adverts(holder, *listeners):
    def told():
        if not has_told_all(holder):
            return False
        held = holdings(holder)
        return held and all(held in beliefs(listener).values() for listener in listeners)

    wait_until(told, "the SAT to show the neighbor's cache")
