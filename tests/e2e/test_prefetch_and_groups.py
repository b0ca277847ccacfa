import pytest

from lab.hosts import wait_until
from oracle import SPHERE
from support import ask_grid, counter, wait_for_adverts, window

GROUPS = ("--lambda", 1, "--beacon-interval", 0.2, "--handover", "off")


def teach_tau(holder, asker):
    """Gives the asker one query with a replicated result, and one half a degree off that is not."""
    ask_grid(holder, 1, 1, 1, 1)
    wait_for_adverts(holder, asker)
    assert ask_grid(asker, 1, 1, 1, 1.5).keys() == {"peers", "origin"}


def test_rare_features_ride_along_with_a_popular_one(lab, root, grid):
    origin, (holder, asker, third) = lab.cell(grid, 3, "--prefetch", "on")
    teach_tau(holder, asker)
    apart_m = SPHERE.Inverse(1, 1, 1.5, 1)["s12"]
    assert counter(asker, "prefetch.tau_m") == pytest.approx(0.399 + apart_m / 2, abs=0.1)
    ask_grid(holder, 4.5, 4.5, 5.5, 5.5)
    origin.stop()
    ask_grid(holder, 5, 5, 5, 5)
    ask_grid(third, 5.1, 5, 5.1, 5)
    wait_for_adverts(third, holder)
    wait_for_adverts(holder, asker)
    asker.wait_for_hops(None)
    before = counter(holder, "prefetch.riders_sent")
    assert ask_grid(asker, 5, 5, 5, 5) == {"peers": 1}
    assert counter(holder, "prefetch.riders_sent") > before
    assert ask_grid(asker, 4.8, 4.8, 4.9, 5.2) == {"local": 10}
    assert counter(asker, "prefetch.prefetched_used") == 10
    assert ask_grid(asker, 5.5, 5.5, 5.5, 5.5) == {"peers": 1}


def test_what_lies_around_a_popular_feature_is_fetched_beforehand(lab, root, grid):
    origin, (holder, asker) = lab.cell(grid, 2, "--prefetch", "on")
    teach_tau(holder, asker)
    wait_until(lambda: not counter(asker, "background.pulls"), "the first prefetch")
    before = counter(asker, "prefetch.prefetched")
    for _ in range(3):
        ask_grid(asker, 8, 8, 8, 8)
    wait_until(
        lambda: counter(asker, "prefetch.prefetched") == before + 24, "the features around it"
    )
    origin.stop()
    assert ask_grid(asker, 7.8, 7.8, 8.2, 8.2) == {"local": 25}


def test_prefetch_that_does_not_pay_shuts_down(lab, root, grid):
    _, (holder, asker) = lab.cell(grid, 2, "--prefetch", "on")
    teach_tau(holder, asker)

    def visit(first, last):
        for x in range(first, last):
            for y in (3, 5, 7, 9):
                for _ in range(3):
                    ask_grid(asker, x, y, x, y)
            wait_until(lambda: not counter(asker, "background.pulls"), "the prefetch")

    visit(2, 5)
    fetched = counter(asker, "prefetch.prefetched")
    assert fetched and counter(asker, "prefetch.volume") == 0
    visit(5, 9)
    assert counter(asker, "prefetch.prefetched") == fetched


def roles(gateways):
    return [counter(gateway, "group.role") for gateway in gateways]


@pytest.mark.parametrize("groups", ["on", "off"])
def test_a_member_is_served_by_one_that_it_cannot_hear(lab, root, grid, groups):
    origin, line = lab.line(grid, 3, "--groups", groups, *GROUPS)
    if groups == "on":
        wait_until(lambda: roles(line) == ["member", "master", "member"], "a group")
    ask_grid(line[0], 4, 4, 5, 5)
    wait_for_adverts(line[0], line[1])
    origin.stop()
    line[2].wait_for_hops(None)
    if groups == "on":
        assert ask_grid(line[2], 4, 4, 5, 5) == {"peers": 121}
    else:
        assert line[2].items("grid", window(4, 4, 5, 5)).status == 503


def test_a_segment_stays_with_who_uses_it_most_and_outlives_the_master(lab, root, grid):
    _, cell = lab.cell(grid, 4, "--groups", "on", "--cache-size", "200K", *GROUPS)
    wait_until(
        lambda: (
            sorted((counter(it, "group.role"), counter(it, "group.members")) for it in cell)
            == [("master", 3)] + [("member", 0)] * 3
        ),
        "a group",
    )
    master = cell[roles(cell).index("master")]
    keen, casual = [it for it in cell[1:] if it is not master][:2]
    for gateway in [keen] * 5 + [casual]:
        ask_grid(gateway, 5, 5, 5.2, 5.2)
    wait_until(
        lambda: counter(keen, "group.placed_here") and not counter(casual, "group.placed_here"),
        "a placement",
    )
    for gateway in (keen, casual):
        ask_grid(gateway, 0, 0, 3.5, 3.5)
    assert ask_grid(keen, 5, 5, 5.2, 5.2) == {"local": 9}
    wait_for_adverts(keen, casual)
    master.kill()
    assert ask_grid(casual, 5, 5, 5.2, 5.2) == {"peers": 9}
    cell.remove(master)
    wait_until(lambda: sorted(roles(cell)) == ["master", "member", "member"], "a new master")
