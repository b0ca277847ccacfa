"""The simulator: it replays, it refuses nonsense, and it agrees with real gateways."""

import json
from collections import Counter
from xml.etree import ElementTree

import pytest

from lab.network import cairn
from support import data_file, run_cairn

SMALL = ["--clients", 25, "--origins", 1, "--side", 650, "--objects", 250, "--cache", 12]
SCHEMES = ["cc-ic", "cc-pc", "secc-fl", "secc-fa", "secc-ps", "secc-as", "default"]


def simulate(*flags):
    return json.loads(cairn("sim", "secc", "--json", *flags))


def test_every_scheme_answers_rightly_with_movement_and_loss():
    result = simulate(*SMALL, "--duration", 300, "--loss", 0.1)
    assert result["scenario"] == "secc" and list(result["schemes"]) == SCHEMES
    for scheme in result["schemes"].values():
        assert scheme["wrong_answers"] == 0 and scheme["queries"] > 100
        assert scheme["hit_local"] + scheme["hit_peers"] + scheme["hit_origin"] == pytest.approx(1)
    alone, flooding, by_signature = (
        result["schemes"][each] for each in ("cc-pc", "secc-fl", "secc-as")
    )
    assert by_signature["hit_origin"] < alone["hit_origin"]
    assert by_signature["peer_connections"] < flooding["peer_connections"]


def chaos(*flags):
    done = run_cairn("sim", "chaos", "--json", "--answers", 50000, "--seed", 2, *flags)
    return done.returncode, json.loads(done.stdout)["schemes"]["default"]


def test_chaos_changes_no_answer_and_the_mesh_recovers():
    status, result = chaos()
    failures = ["wrong_answers", "incomplete_after_faults", "versions_gone_back", "writes_lost"]
    failures += ["offline_answers_lost", "offline_cells_lost", "offline_writes_hidden"]
    failures += ["kept_areas_lost"]
    assert status == 0 and not any([result.pop(name) for name in failures])
    del result["offline_answers_before_own_write"]
    assert all(result.values()) and 50000 < result["answers"] > result["complete_answers"]
    assert chaos()[1].items() >= result.items()


def test_chaos_survives_a_remainder_altered_into_a_lookup():
    assert chaos("--seed", 168)[0] == 0


def test_the_check_of_chaos_fails_with_verification_off():
    status, result = chaos("--no-verify")
    assert status == 1 and result["wrong_answers"]


@pytest.mark.parametrize("seed", [7, 9])
def test_a_write_catches_up_with_every_older_version_that_has_data(seed):
    status, result = chaos("--seed", seed, "--answers", 1)
    assert status == 0 and result["offline_answers_before_own_write"] == 0


def test_the_offline_check_of_chaos_fails_with_the_newest_version_only():
    status, result = chaos("--newest-only", "--answers", 1000)
    assert status == 1 and result["offline_answers_lost"] and not result["wrong_answers"]


def edits(*flags):
    done = run_cairn("sim", "edits", "--json", *flags)
    return done.returncode, json.loads(done.stdout)


def test_no_edit_is_lost_or_applied_twice_under_chaos():
    status, result = edits("--edits", 5000, "--seed", 3)
    failures = ["lost", "applied_twice", "out_of_order", "forgeries_accepted", "stuck"]
    failures += ["revoked_but_applied", "refused_but_applied", "wrongly_settled", "disagreements"]
    assert not any([result.pop(name) for name in failures]) and status == 0
    del result["sole_copies_wrecked"]
    assert all(result.values()) and result["acknowledged"] >= 5000


@pytest.mark.parametrize(
    ("broken", "failure"),
    [("disk", "lost"), ("keys", "applied_twice"), ("signatures", "forgeries_accepted")],
)
def test_the_audit_of_edits_fails_with_a_promise_broken(broken, failure):
    status, result = edits("--edits", 1500, "--break", broken)
    assert status == 1 and result[failure]


def schemes_of(scenario, *flags):
    done = run_cairn("sim", scenario, "--json", *flags)
    assert done.returncode == 0, done.stderr
    schemes = json.loads(done.stdout)["schemes"]
    assert not any(each["wrong_answers"] for each in schemes.values())
    return schemes


def test_proactive_caching_beats_its_baselines():
    small = ("--objects", 4000, "--side", 18000, "--object-size", 2, "--cache", 20, "--within", 60)
    got = schemes_of("proactive", *small, "--duration", 30000)
    assert (
        got["adaptive"]["hit_bytes"] > 2 * got["semantic"]["hit_bytes"] > got["page"]["hit_bytes"]
    )
    assert got["compact"]["false_miss_rate"] > got["full"]["false_miss_rate"]


@pytest.mark.parametrize("mobility", ["waypoint", "manhattan", "group"])
def test_regional_caching_beats_local_caches(mobility):
    flags = (
        "--mobility",
        mobility,
        "--duration",
        10000,
        "--scheme",
        "local",
        "jettison",
        "sole+up",
    )
    got = schemes_of("regional", *flags)
    assert got["sole+up"]["hit_origin"] < got["local"]["hit_origin"] - 0.3


def test_prefetch_and_groups_give_right_answers_through_churn_and_expiry():
    flags = ("--clients", 12, "--side", 500, "--objects", 2000, "--duration", 600)
    got = schemes_of("prefetch", *flags, "--churn", 0.4, "--lifetime", 1500)
    assert got["all-prefetch"]["hit_local"] > got["no-prefetch"]["hit_local"]
    got = schemes_of("groups", "--duration", 400)
    assert got["groups"]["hit_origin"] < got["direct"]["hit_origin"] < got["none"]["hit_origin"]


@pytest.mark.parametrize("workload", ["mixed", "joins"])
def test_an_answer_of_several_batches_keeps_to_one_version(workload):
    """Large windows on a slow radio, so that new versions arrive between batches."""
    world = ("--clients", 4, "--origins", 1, "--side", 130, "--objects", 200, "--lifetime", 60)
    asking = ("--workload", workload, "--think", 10, "--duration", 400, "--scheme", "default")
    got = schemes_of("secc", *world, *asking)["default"]
    assert got["queries"] > 20 and got["incomplete"] == 0


def test_a_store_can_be_the_data(lab):
    store = lab.directory / "store"
    cairn("import", data_file("Helsinki.osm.pbf"), "--source-layer", "points", "--store", store)
    got = schemes_of("fixed", "--store", store, "--duration", 150, "--scheme", "all", "cc-pc")
    assert got["all"]["hit_origin"] < got["cc-pc"]["hit_origin"]


def test_a_seed_replays_exactly():
    flags = [*SMALL, "--duration", 150, "--loss", 0.05, "--scheme", "default", "cc-ic"]
    first = simulate(*flags, "--seed", 7)
    assert simulate(*flags, "--seed", 7, "--jobs", 1) == first
    assert simulate(*flags, "--seed", 8)["schemes"] != first["schemes"]


def test_a_sweep_gives_spreads_and_a_plot(tmp_path):
    flags = [*SMALL, "--duration", 60, "--seeds", 2, "--plot", tmp_path / "plot.svg"]
    points = simulate(*flags, "--sweep", "replacement")["points"]
    assert [point["value"] for point in points] == [0.5, 1, 2, 3, 5]
    assert all(point["spread"]["secc-as-grd3"]["traffic_bytes"] > 0 for point in points)
    assert len(ElementTree.parse(tmp_path / "plot.svg").findall(".//{*}polyline")) == 2 * 6


def test_a_crowd_of_more_neighbors_than_slots_is_served():
    crowd = ["--clients", 40, "--origins", 1, "--side", 100, "--objects", 200, "--rate", 2000]
    result = simulate(*crowd, "--duration", 120, "--think", 20, "--scheme", "default")
    assert result["schemes"]["default"]["incomplete"] < 0.05


@pytest.mark.parametrize(
    "line",
    ["--clients 0", "--loss 2", "--speed-min 5", "--cache lots", "--scheme best", "--sweep all"],
)
def test_an_impossible_parameter_is_refused_by_name(line):
    done = run_cairn("sim", "secc", *line.split())
    assert done.returncode == 2 and line.split()[0] in done.stderr


def write_objects(path, objects):
    """Features of the very sizes that the simulator's have."""
    with path.open("w") as file:
        for number, (lon, lat, size) in enumerate(objects, 1):
            point = {"type": "Point", "coordinates": [lon, lat]}
            feature = {
                "type": "Feature",
                "id": number,
                "geometry": point,
                "properties": {"payload": ""},
            }
            padding = size - len(json.dumps(feature, separators=(",", ":")))
            print(json.dumps(feature | {"properties": {"payload": "x" * padding}}), file=file)


def start_gateways(lab, world, store):
    """A cable for each pair in range. Those in range of the origin have an uplink."""
    count = world["clients"]
    hosts = [lab.host() for _ in range(count + 1)]
    flags = [["--cache-size", world["cache_bytes"]] for _ in range(count)]
    for one, other in world["in_range"]:
        lab.cable(hosts[one], f"to{other}", hosts[other], f"to{one}")
        if other == count:
            hosts[other].ip(f"address add 10.74.{one}.1/24 dev to{one}")
            hosts[one].ip(f"address add 10.74.{one}.2/24 dev to{other}")
            flags[one] += ["--origin", f"10.74.{one}.1"]
        else:
            flags[one] += ["--mesh", f"to{other}"]
            flags[other] += ["--mesh", f"to{one}"]
    lab.origin(store, host=hosts[count])
    gateways = [lab.gateway(*each, host=host) for each, host in zip(flags, hosts, strict=False)]
    hops = {count: 0}
    for distance in range(count):
        for pair in world["in_range"]:
            for near, far in (pair, pair[::-1]):
                if hops.get(near) == distance:
                    hops.setdefault(far, distance + 1)
    for index, gateway in enumerate(gateways):
        gateway.wait_for_hops(hops[index])
        gateway.wait_for_neighbors(flags[index].count("--mesh"))
    return gateways


def test_real_gateways_give_the_hit_shares_of_the_simulator(root, lab):
    trace = lab.directory / "trace"
    # Seed 4 is the first that puts half of the eight beyond the origin's range.
    scenario = "--clients 8 --origins 1 --side 400 --speed-max 0 --objects 600 --cache 4"
    workload = "--window 6000 --k-max 30 --duration 3000 --scheme default --seed 4"
    simulated = simulate(*scenario.split(), *workload.split(), "--trace", trace)["schemes"][
        "default"
    ]
    world, *queries = map(json.loads, trace.read_text().splitlines())
    write_objects(lab.directory / "objects.json", world["objects"])
    cairn("import", lab.directory / "objects.json", "--store", lab.directory / "store")
    gateways = start_gateways(lab, world, lab.directory / "store")
    real = Counter()
    for each in queries:
        real.update(gateways[each["client"]].items("objects", each["query"]).sources)
    for place in ("local", "peers", "origin"):
        share = real[place] / real.total()
        print(f"{place}: real {share:.3f}, simulated {simulated[f'hit_{place}']:.3f}")
        assert share > 0.05 and share == pytest.approx(simulated[f"hit_{place}"], abs=0.05)
