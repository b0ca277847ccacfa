"""What an origin does with field edits: tokens, merging, conflicts and later imports."""

import http.client
import itertools
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from nacl.signing import SigningKey

from courier import (
    ABSENT,
    APPLIED,
    CHANGED,
    CONFLICT,
    DONE,
    INVALID,
    REJECTED,
    ROSTER,
    TAKEN,
    UNAUTHORIZED,
    Author,
    Courier,
)
from lab.hosts import wait_until
from lab.network import cairn
from support import run_cairn
from wells import BEARER, EVERYWHERE, ITEMS, served, version_at, wait_for_version, well

CONFLICTS = "/collections/wells/conflicts"


class Office(Courier):
    """An origin of the wells, and two people who edit them."""

    def __init__(self, lab, wells, *flags):
        self.ana, self.ben = Author(wells.store, "ana"), Author(wells.store, "ben")
        super().__init__(lab, lab.origin(wells.store, *flags))

    def read(self, key):
        reply = self.origin.get(f"{ITEMS}/{key}")
        assert reply.status in (200, 404)
        members = ("type", "id", "geometry", "properties")
        return {name: reply.json[name] for name in members} if reply.status == 200 else None

    def conflicts(self):
        return [
            (each["feature"], each["field"], each["cause"])
            + tuple(each[side][name] for side in ("lost", "won") for name in ("author", "value"))
            for each in reversed(self.origin.get(CONFLICTS).json["conflicts"])
        ]


@pytest.fixture
def office(lab, wells):
    return Office(lab, wells, *wells.writable)


def having(feature, **properties):
    return feature | {"properties": feature["properties"] | properties}


def report(key, depth=1):
    geometry = {"type": "Point", "coordinates": [9, 9]}
    return {"type": "Feature", "id": key, "geometry": geometry, "properties": {"depth": depth}}


def test_tokens_are_added_listed_and_revoked_and_no_secret_is_kept(wells):
    store = ("--store", wells.store)
    secret = cairn("token", "add", "ana", *store, "--layer", "wells").strip()
    cairn("token", "add", "ben", *store, "--read-only")
    for words, complaint in [
        (["add", "ana"], "already"),
        (["add", "cy", "--layer", "pumps"], "no layer 'pumps'"),
        (["revoke", "cy"], "no valid token"),
    ]:
        done = run_cairn("token", *words, *store)
        assert (done.returncode, done.stdout) == (1, "") and complaint in done.stderr
    assert run_cairn("token", "add", "a\nb", *store).returncode == 2
    absent = wells.store.with_name("absent")
    assert run_cairn("token", "add", "ana", "--store", absent).returncode and not absent.exists()
    cairn("token", "revoke", "ana", *store)
    assert cairn("token", "add", "ana", *store).strip() != secret
    assert [line.split(None, 2) for line in cairn("token", "list", *store).splitlines()] == [
        ["ana", "revoked", "wells"],
        ["ben", "read-only", "every layer"],
        ["ana", "read-write", "every layer"],
    ]
    digits, stored = secret.removeprefix("cairn_"), wells.store.read_bytes()
    assert digits.encode() not in stored and bytes.fromhex(digits) not in stored


def test_a_new_token_works_at_once_through_a_gateway(lab, wells):
    origin = lab.origin(wells.store)
    gateway, courier = lab.proxy(origin), Courier(lab, origin)
    assert courier.call(ROSTER + b"\0") == b"\0"
    ana = Author(wells.store, "ana")
    assert bytes(ana.key.verify_key) in courier.call(ROSTER + b"\0")
    assert courier.call(ROSTER + b"\xff" * 8 + b"\x01") == b"\0"
    headers = {"Authorization": f"Bearer {ana.token}"}
    assert gateway.request("PUT", f"{ITEMS}/7", well(1, 2, 3), headers).status == 204
    assert served(gateway.items("wells", EVERYWHERE)) == wells.rows | {7: (1, 2, 3)}


def test_many_edits_make_one_version_and_none_is_applied_twice(lab, wells, office):
    old = office.read(7)
    edits = [office.ana.edit(None, report(key)) for key in range(5000, 5300)]
    edits += [office.ana.edit(old, having(old, depth=4)), office.ana.edit(office.read(8), None)]
    receipt = office.deliver(*edits, edits[0])
    assert receipt == {each.id: (APPLIED, DONE, 2) for each in edits}
    office.origin.kill()
    office.origin = lab.origin(wells.store, *wells.writable)
    expected = wells.rows | dict.fromkeys(range(5000, 5300), (9, 9, 1)) | {7: (0.7, 0, 4)}
    del expected[8]
    assert served(office.origin.items("wells", EVERYWHERE)) == expected
    assert office.origin.request("DELETE", f"{ITEMS}/5000", None, BEARER).status == 204
    assert office.deliver(*edits) == receipt
    assert version_at(office.origin) == 3 and not office.read(5000)
    listed = office.origin.get("/edits?state=applied&layer=wells").json["edits"]
    assert [each["id"] for each in listed] == [each.id.hex() for each in reversed(edits)]
    idle = office.ben.edit(old, having(old, depth=4))
    assert office.deliver(idle) == {idle.id: (APPLIED, DONE, 3)} and not office.conflicts()


def test_bad_edits_are_rejected_and_block_no_other(wells, office):
    cairn("layer", "create", "pumps", "--store", wells.store, "--geometry", "line")
    gone, stranger = Author(wells.store, "gone"), Author(wells.store, "stranger")
    stranger.key = SigningKey.generate()
    cairn("token", "revoke", "gone", "--store", wells.store)
    reader = Author(wells.store, "reader", "--read-only")
    plumber = Author(wells.store, "plumber", "--layer", "pumps")
    bad = {who.edit(None, report("x")): UNAUTHORIZED for who in (gone, reader, plumber, stranger)}
    bad[office.ana.edit(None, report("x"), layer=b"absent")] = ABSENT
    bad[office.ana.edit(None, report("x"), layer=b"pumps")] = INVALID
    bad[office.ana.edit(None, b'{"type":"Feature","id":<script>,')] = INVALID
    good, later = office.ana.edit(None, report("good")), office.ana.edit(None, report("later"))
    forged = later._replace(record=later.record.replace(b"later", b"false"))
    assert office.deliver(forged, *bad, good._replace(record=b"junk"), good) == {
        each.id: (REJECTED, verdict, 0) for each, verdict in bad.items()
    } | {good.id: (APPLIED, DONE, 2)}
    assert not office.read("x") and not office.read("false") and wells.count("edits") == 7
    assert office.deliver(later) == {later.id: (APPLIED, DONE, 3)}
    listed = office.origin.get("/edits?state=rejected").json["edits"]
    assert len(listed) == 6
    assert [each["value"] for each in listed if each["author"] == "gone"] == [report("x")]


def test_different_fields_merge_and_in_one_field_the_later_stands(office):
    old = office.read(7)
    first = office.ana.edit(old, having(old, depth=1, note="dry"))
    second = office.ben.edit(old, having(old, depth=2) | {"geometry": None})
    assert office.deliver(first) == {first.id: (APPLIED, DONE, 2)}
    receipt = {first.id: (CONFLICT, DONE, 2), second.id: (APPLIED, DONE, 3)}
    assert office.deliver(second) == receipt == office.deliver(second)
    assert office.read(7) == having(old, depth=2, note="dry") | {"geometry": None}
    assert office.conflicts() == [(7, "depth", "edited", "ana", 1, "ben", 2)]
    [listed] = office.origin.get(CONFLICTS).json["conflicts"]
    assert (listed["lost"]["edit"], listed["won"]["edit"]) == (first.id.hex(), second.id.hex())


def test_an_edit_is_not_blamed_for_what_the_write_token_wrote(office):
    old = office.read(7)
    first, last = (office.ana.edit(old, having(old, depth=depth)) for depth in (1, 3))
    office.deliver(first)
    body = json.dumps(having(old, depth=2)).encode()
    assert office.origin.request("PUT", f"{ITEMS}/7", body, BEARER).status == 204
    assert office.deliver(last) == {last.id: (APPLIED, DONE, 4)}
    assert office.conflicts() == [(7, "depth", "edited", None, 2, "ana", 3)]


@pytest.mark.parametrize("deletes_first", [False, True])
def test_a_delete_stands_against_an_edit(office, deletes_first):
    old = office.read(7)
    change, delete = office.ana.edit(old, having(old, depth=1)), office.ben.edit(old, None)
    assert office.deliver(*([delete, change] if deletes_first else [change, delete])) == {
        change.id: (CONFLICT, ABSENT, 0) if deletes_first else (CONFLICT, DONE, 2),
        delete.id: (APPLIED, DONE, 2),
    }
    assert not office.read(7)
    assert office.conflicts() == [(7, None, "deleted", "ana", having(old, depth=1), "ben", None)]


def test_a_taken_id_and_a_failed_condition_change_nothing(office):
    old, other = office.read(7), office.read(8)
    office.deliver(office.ben.edit(old, having(old, note="dry")))
    strict = office.ana.edit(old, having(old, depth=1), strict=True)
    twin = office.ana.edit(None, report("8"))
    taken = office.ana.edit(None, report(8))
    regret = office.ana.edit(report(8), None, taken)
    assert office.deliver(strict, twin, taken, regret) == {
        strict.id: (CONFLICT, CHANGED, 0),
        **{each.id: (CONFLICT, TAKEN, 0) for each in (twin, taken, regret)},
    }
    assert version_at(office.origin) == 2
    assert office.conflicts()[:2] == [
        (7, None, "changed", "ana", having(old, depth=1), "ben", having(old, note="dry")),
        (8, None, "taken", "ana", report("8"), None, other),
    ]


def deliver_chain(office, states, order):
    edits = []
    for before, after in itertools.pairwise(states):
        edits.append(office.ana.edit(before, after, *reversed(edits)))
    for index in order:
        office.deliver(edits[index])


def test_a_chain_of_edits_ends_the_same_in_any_order(office):
    for key, order in enumerate(itertools.permutations(range(3))):
        made, old = report(f"kept{key}"), office.read(key)
        last = having(made, depth=2, note="dry")
        deliver_chain(office, [None, made, having(made, note="dry"), last], order)
        assert office.read(f"kept{key}") == last, order
        made = report(f"gone{key}")
        deliver_chain(office, [None, made, having(made, depth=2), None], order)
        assert not office.read(f"gone{key}"), order
        # The second edit puts back what the first has changed.
        steps = [having(old, depth=1, a=1), having(old, a=1), having(old, a=1, b=2)]
        deliver_chain(office, [old, *steps], order)
        assert office.read(key) == steps[-1], order


def test_a_value_that_nobody_saw_is_a_conflict_in_any_order(office):
    for key, order in enumerate(itertools.permutations(range(3))):
        old = office.read(key)
        unseen = office.ana.edit(old, having(old, depth=-1))
        seen = office.ben.edit(old, having(old, depth=-2))
        last = office.ben.edit(having(old, depth=-2), having(old, depth=-3), seen, unseen)
        for index in order:
            office.deliver([unseen, seen, last][index])
        assert office.read(key) == having(old, depth=-3), order
        assert (key, "ana", -1) in [(row[0], *row[3:5]) for row in office.conflicts()], order


def test_an_ancestor_whose_change_its_descendant_lacks_is_still_applied(office):
    for key, order in enumerate(itertools.permutations(range(3))):
        made = report(f"r{key}")
        creation = office.ana.edit(None, made)
        unseen = office.ana.edit(made, having(made, note="dry"), creation)
        last = office.ben.edit(made, having(made, depth=2), unseen, creation)
        for index in order:
            office.deliver([creation, unseen, last][index])
        assert office.read(f"r{key}") == having(made, depth=2, note="dry"), order


def test_a_late_edit_of_a_deleted_creation_does_not_revive_it(office):
    made = office.ana.edit(None, report("x"))
    office.deliver(made, office.ana.edit(report("x"), None, made))
    late = office.ben.edit(report("x"), report("x", 2), made)
    assert office.deliver(late) == {late.id: (CONFLICT, ABSENT, 0)} and not office.read("x")


def test_conflicts_are_paged_at_a_gateway_and_need_the_origin(lab, office):
    gateway = lab.proxy(office.origin)
    office.deliver(*(office.ana.edit(None, report(key)) for key in range(25)))
    pages = [gateway.get(f"{CONFLICTS}?limit=10")]
    while target := pages[-1].link("next"):
        pages.append(gateway.get(target))
    features = [each["feature"] for page in pages for each in page.json["conflicts"]]
    assert len(pages) == 3 and features == list(reversed(range(25)))
    assert gateway.get(f"{CONFLICTS}?cursor=x").status == 400
    office.origin.stop()
    reply = gateway.get(CONFLICTS)
    assert reply.status == 503 and "origin" in reply.json["detail"]


def test_a_copy_takes_no_edits(lab, wells):
    office = Office(lab, wells, "--read-only")
    reply = office.offer(office.ana.edit(None, report("x")))
    assert reply[0] == 4 and b"--read-only" in reply and wells.count("edits") == 0


def test_a_delivery_outlasts_a_short_import(wells, office):
    edit = office.ana.edit(None, report("x"))
    with closing(sqlite3.connect(wells.store)) as importer, ThreadPoolExecutor() as pool:
        importer.execute("BEGIN IMMEDIATE")
        assert office.offer(edit)[0] == 3
        waiting = pool.submit(office.deliver, edit)
        assert office.read(7) and not waiting.done()
        importer.rollback()
        assert waiting.result() == {edit.id: (APPLIED, DONE, 2)}


def test_the_origin_answers_while_it_writes(wells, office):
    """A trigger makes the write last until the origin is killed."""
    with closing(sqlite3.connect(wells.store, timeout=0, isolation_level=None)) as store:
        store.execute(
            "CREATE TRIGGER slow AFTER INSERT ON heads BEGIN"
            " SELECT count(*) FROM objects a, objects b, objects c, objects d; END"
        )

        def is_writing():
            try:
                store.executescript("BEGIN IMMEDIATE; ROLLBACK")
            except sqlite3.OperationalError:
                return True
            return False

        with closing(http.client.HTTPConnection("127.0.0.1", office.origin.port)) as writer:
            try:
                writer.request("PUT", f"{ITEMS}/7", well(1, 1, 1), BEARER)
                wait_until(is_writing, "the write to begin")
                assert served(office.origin.items("wells", EVERYWHERE)) == wells.rows
                assert is_writing()
            finally:
                office.origin.kill()


def test_a_store_of_the_first_release_lists_no_edits_and_no_tokens(lab):
    path = lab.directory / "store"
    with closing(sqlite3.connect(path)) as store:
        store.executescript((Path(__file__).parent / "stores/format-1.sql").read_text())
    origin = lab.origin(path)
    assert origin.get("/edits").json["edits"] == []
    assert cairn("token", "list", "--store", path) == ""


def test_an_import_keeps_field_edits_unless_the_source_has_changed(wells, office):
    old = {key: office.read(key) for key in range(1, 8)}
    edits = [office.ana.edit(old[key], having(old[key], depth=50)) for key in (1, 2, 3, 4)]
    edits += [office.ben.edit(old[key], None) for key in (5, 6)]
    office.deliver(*edits, office.ben.edit(None, report(9000)))
    assert office.origin.request("PUT", f"{ITEMS}/7", well(5, 5, 5), BEARER).status == 204
    noted = office.read(7)
    office.deliver(office.ana.edit(noted, having(noted, note="dry")))
    assert office.origin.request("DELETE", f"{ITEMS}/8", None, BEARER).status == 204
    wells.rows |= {2: (3, 3, 0), 3: (0.3, 0, 7), 6: (0.6, 0, 7)}
    del wells.rows[4]
    summary = wells.publish()
    assert "5 features with field edits kept" in summary
    assert "3 features with field edits that lost" in summary
    wait_for_version(office.origin, 6)
    expected = wells.rows | {1: (0.1, 0, 50), 2: (3, 3, 50), 9000: (9, 9, 1)}
    del expected[5]
    assert served(*office.origin.pages("wells", "limit=400")) == expected
    assert office.read(7) == having(old[7], note="dry")
    assert sorted(office.conflicts(), key=lambda each: each[0]) == [
        (3, "depth", "import", "ana", 50, None, 7),
        (4, None, "import", "ana", having(old[4], depth=50), None, None),
        (6, None, "import", "ben", None, None, having(old[6], depth=7)),
    ]
    again = wells.publish()
    assert "nothing has changed" in again and "5 features" in again and "lost" not in again
    assert "5 features with field edits overwritten" in wells.publish("--overwrite-edits")
    wait_for_version(office.origin, 7)
    assert office.deliver(edits[0], edits[2]) == {
        edits[0].id: (APPLIED, DONE, 2),
        edits[2].id: (CONFLICT, DONE, 2),
    }
    assert served(office.origin.items("wells", EVERYWHERE)) == wells.rows
    assert "field edits" not in wells.publish()


def test_an_import_whose_ids_have_all_changed_is_refused(wells, office):
    old = office.read(7)
    office.deliver(office.ana.edit(old, having(old, depth=50)))
    source = wells.store.with_name("other.csv")
    source.write_text("id,lon,lat,depth\nnew,0.7,0,7\n")
    command = ("import", source, "--store", wells.store, "--layer", "wells", "--id", "id")
    done = run_cairn(*command)
    assert done.returncode == 1 and "--id" in done.stderr and office.conflicts() == []
    assert run_cairn(*command, "--overwrite-edits").returncode == 0


def test_an_edit_of_a_rejected_report_does_not_publish_it(wells, office):
    made = office.ben.edit(None, report("x"))
    change = office.ana.edit(report("x"), report("x", 2), made)
    cairn("token", "revoke", "ben", "--store", wells.store)
    assert office.deliver(made, change)[change.id] == (CONFLICT, ABSENT, 0)
    assert not office.read("x") and office.conflicts()[0][3:5] == ("ana", report("x", 2))


def test_a_dropped_layer_takes_its_edits_with_it(wells, office):
    office.deliver(office.ana.edit(None, report("x")))
    cairn("layer", "drop", "wells", "--store", wells.store)
    late = office.ana.edit(None, report("y"))
    assert office.deliver(late) == {late.id: (REJECTED, INVALID, 0)}
    assert "field edits" not in wells.publish()
    wait_until(lambda: office.read(7), "the new layer")
    assert served(office.origin.items("wells", EVERYWHERE)) == wells.rows
