"""
Real gateways on simulated radios. These run in the VM alone: make vm-test.

    origin ==uplink== 0 ))) 1 ))) 2 ))) 3
"""

import json
import shutil
from pathlib import Path

import pytest

from lab.hosts import wait_until
from lab.network import ROOT, Lab
from radios import Radios

PREPARED = ROOT / "build" / "vm"


@pytest.fixture
def radios():
    with Lab() as lab:
        yield Radios(lab, 4, Path(shutil.copy(PREPARED / "cities.cairn", lab.directory)))
        for process in lab.processes:
            print(f"--- {process.log_path.name}\n{process.log}")


@pytest.fixture
def questions():
    return iter(json.loads((PREPARED / "questions.json").read_text()))


def attempt(gateway, question):
    """Where a whole answer came from, or None for one that admits that it is not whole."""
    reply = gateway.items("cities", question["query"])
    if reply.status == 503:
        return None
    ids = reply.ids if "near" in question["query"] else sorted(reply.ids)
    if not reply.json["cairn"]["complete"]:
        assert set(ids) <= set(question["ids"])
        return None
    assert ids == question["ids"]
    return set(reply.sources)


def ask(gateway, question):
    return wait_until(lambda: attempt(gateway, question), f"an answer to {question['query']}")


def forwards(gateways):
    return [gateway.status["links"]["forwards_asked"] for gateway in gateways]


def hops_taken(gateways, questions):
    """Asks the last gateway something new, and returns those that forwarded it."""
    before = forwards(gateways)
    assert ask(gateways[-1], next(questions)) == {"origin"}
    return [index for index, count in enumerate(forwards(gateways)) if count > before[index]]


def assert_a_neighbor_answers(holder, asker, question):
    tuples = asker.status["beacons"]["tuples"]
    assert ask(holder, question) == {"origin"}
    wait_until(lambda: asker.status["beacons"]["tuples"] > tuples, "the holder's beacon")
    assert ask(asker, question) == {"peers"}
    status = asker.status
    assert status["datapath"] == "xdp-generic" and status["beacons"]["accepted"]
    assert asker.bpf_map("cairn_sat")


def start(radios, hops):
    gateways = [radios.gateway(index) for index in hops]
    for gateway, count in zip(gateways, hops.values(), strict=True):
        gateway.wait_for_hops(count)
    return gateways


def test_802_11s_with_babeld(radios, questions):
    radios.run_babeld()
    gateways = start(radios, {0: 1, 1: 2, 2: 3, 3: 4})
    assert [len(each.status["neighbors"]) for each in gateways] == [1, 2, 2, 1]
    assert_a_neighbor_answers(gateways[2], gateways[3], next(questions))
    assert hops_taken(gateways, questions) == [0, 1, 2, 3]
    wait_until(lambda: radios.origin.status["links"]["open"] == 1, "all to relay through the first")

    cached = next(questions)
    ask(gateways[3], cached)
    radios.place((0, 1), (1, 2), (0, 3))
    assert attempt(gateways[3], cached) == {"local"}
    assert ask(gateways[3], next(questions)) == {"origin"}
    wait_until(lambda: radios.next_hop(3) == 0, "babeld's new route")
    gateways[3].wait_for_hops(2)
    assert hops_taken(gateways, questions) == [0, 3]


def test_across_a_router_that_does_not_run_cairn(radios, questions):
    radios.run_babeld()
    gateways = start(radios, {0: 1, 2: 1, 3: 2})
    assert_a_neighbor_answers(gateways[1], gateways[2], next(questions))
    assert hops_taken(gateways, questions) == [1, 2]
    assert gateways[0].status["neighbors"] == []


def test_batman_adv(radios, questions):
    """It makes the mesh one segment, so every gateway is a neighbor and the uplink's is the hop."""
    radios.run_batman()
    gateways = start(radios, {0: 1, 1: 2, 2: 2, 3: 2})
    gateways[3].wait_for_neighbors(3)
    assert_a_neighbor_answers(gateways[1], gateways[3], next(questions))
    assert hops_taken(gateways, questions) == [0, 3]
    radios.place((0, 1), (1, 2), (0, 3))
    assert ask(gateways[3], next(questions)) == {"origin"}
    assert_a_neighbor_answers(gateways[2], gateways[3], next(questions))


def test_a_slow_lossy_uplink_and_a_lossy_mesh(radios, questions, capsys):
    radios.run_babeld()
    gateways = start(radios, {0: 1, 1: 2, 2: 3, 3: 4})
    for host in (radios.origin.host, radios.hosts[0]):
        host.shape("up0", "netem delay 300ms loss 5%")
    for host in radios.hosts:
        host.shape("m0", "netem loss 20%")
    asked = [next(questions) for _ in range(12)]
    at_once = sum(bool(attempt(gateways[3], question)) for question in asked)
    for question in asked:
        ask(gateways[3], question)
    for host, interface in [(radios.origin.host, "up0"), (radios.hosts[2], "m0")]:
        (queue,) = json.loads(host.run("tc", "-s", "-j", "qdisc", "show", "dev", interface))
        assert queue["kind"] == "netem" and queue["packets"] > len(asked)
    with capsys.disabled():
        print(f" {at_once} of {len(asked)} were complete at the first try ", end="")
