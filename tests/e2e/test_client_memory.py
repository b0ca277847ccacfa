"""The one budget for clients' buffers: who waits, who is shed, and who gets through."""

import gzip
import http.client
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab.hosts import wait_until
from lab.network import cairn
from support import ask_grid, counter, grid_ids, run_cairn, window

MIB = 1 << 20
EVERYTHING = "/collections/grid/items?bbox=0,0,10,10&limit=10000"


@pytest.fixture(params=["io_uring", "epoll"])
def gateway(request, lab, grid):
    made = lab.proxy(lab.origin(grid), "--client-memory", "1M", "--io", request.param)
    ask_grid(made, 0, 0, 10, 10)
    return made


@pytest.fixture
def ask(lab):
    """Sends a request and reads nothing. Its small window keeps the reply at the gateway."""

    def send(server, target, version="1.1", times=1):
        client = lab.enter_context(socket.socket())
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.settimeout(60)
        client.connect(("127.0.0.1", server.port))
        client.sendall(f"GET {target} HTTP/{version}\r\nHost: a\r\n\r\n".encode() * times)
        return client

    return send


def response_on(client):
    response = http.client.HTTPResponse(client)
    response.begin()
    assert response.status == 200
    return response


def ids_in(body):
    return sorted(feature["id"] for feature in json.loads(body)["features"])


def wait_for(server, name):
    """Until this counter of the budget is not 0. The budget must hold meanwhile."""

    def counted():
        memory = server.status["client_memory"]
        assert memory["bytes"] <= memory["limit"]
        return memory[name]

    wait_until(counted, f"client_memory.{name}")


def wait_for_an_empty_budget(server):
    def is_empty():
        memory = server.status["client_memory"]
        return memory["bytes"] == memory["waiting"] == 0

    wait_until(is_empty, "the budget to be given back")


def large_script(gateway):
    found = re.search(r"map/\w+/maplibre-gl-csp", gateway.get("/map").body.decode())
    assert found, "this build has no map; run tools/setup.sh test"
    return f"/{found[0]}-worker.js"


@pytest.mark.parametrize("is_page", [True, False])
def test_small_queries_pass_the_large_replies_that_wait(gateway, ask, is_page):
    target = EVERYTHING if is_page else large_script(gateway)
    stalled = [ask(gateway, target) for _ in range(300)]
    wait_for(gateway, "waiting")
    ask_grid(gateway, 1, 1, 1.5, 1.5)
    assert gateway.items("grid", "bbox=0,0,3,3&limit=10000&filter=id%3D101").ids == [101]
    assert counter(gateway, "client_memory.waiting")
    wait_for(gateway, "shed")
    for client in stalled:
        client.close()
    wait_for_an_empty_budget(gateway)


def test_a_reply_that_is_cut_ends_in_a_reset(gateway, ask):
    """HTTP/1.0 has no chunks, so a plain close would pass for the end of the reply."""
    stalled = [ask(gateway, EVERYTHING, "1.0") for _ in range(60)]
    wait_for(gateway, "shed")

    def is_cut(client):
        try:
            assert ids_in(response_on(client).read()) == list(range(10000))
        except ConnectionResetError:
            return True
        return False

    with ThreadPoolExecutor(len(stalled)) as pool:
        cut = sum(pool.map(is_cut, stalled))
    assert 0 < cut == counter(gateway, "client_memory.shed") < len(stalled)


def test_a_slow_reader_outlasts_stalled_ones(gateway, ask):
    slow, pieces = response_on(ask(gateway, EVERYTHING)), []
    for _ in range(200):
        ask(gateway, EVERYTHING)

    def many_are_shed():
        pieces.append(slow.read(2048))
        return counter(gateway, "client_memory.shed") >= 20

    wait_until(many_are_shed, "stalled readers to be shed")
    rest = slow.read()
    assert rest and ids_in(b"".join(pieces) + rest) == list(range(10000))


def test_readers_that_waited_get_whole_answers(gateway, ask):
    path = large_script(gateway)
    script = gateway.get(path).body
    pairs = "/join?left=grid&right=grid&within=12000&bbox=0,0,2,2&limit=10000"
    expected_pairs = gateway.get(pairs).json["features"]
    stalled = [ask(gateway, EVERYTHING) for _ in range(200)]
    wait_for(gateway, "waiting")
    packed = gateway.connect()
    packed.request("GET", EVERYTHING, headers={"Accept-Encoding": "gzip"})
    clients = [ask(gateway, each) for each in (EVERYTHING, path, pairs)]
    with ThreadPoolExecutor(4) as pool:
        bodies = pool.map(lambda client: response_on(client).read(), clients)
        unpacked = pool.submit(lambda: gzip.decompress(packed.getresponse().read()))
        for client in stalled:
            client.close()
        page, document, joined = bodies
    packed.close()
    assert ids_in(page) == ids_in(unpacked.result()) == list(range(10000))
    assert document == script
    assert json.loads(joined)["features"] == expected_pairs
    wait_for_an_empty_budget(gateway)


def test_misses_and_pipelined_requests_keep_to_the_budget(lab, grid, ask):
    gateway = lab.proxy(lab.origin(grid), "--client-memory", "1M", "--cache-size", "256K")
    stalled = [ask(gateway, EVERYTHING) for _ in range(100)]
    stalled += [ask(gateway, "/collections/grid/items?limit=50", times=100) for _ in range(100)]
    wait_until(lambda: counter(gateway, "client_memory.shed"), "stalled readers to be shed")
    ask_grid(gateway, 8, 8, 8.5, 8.5)
    for client in stalled:
        client.close()
    wait_for_an_empty_budget(gateway)
    ask_grid(gateway, 0, 0, 10, 10)


def test_a_crowd_of_readers_that_miss_is_served_and_not_shed(lab, grid):
    gateway = lab.proxy(lab.origin(grid), "--client-memory", "1M", "--cache-size", "256K")
    boxes = [(n % 8, n // 20, n % 8 + 2, n // 20 + 2) for n in range(150)]
    connections = [gateway.connect() for _ in boxes]

    def read(connection, box):
        connection.request("GET", f"/collections/grid/items?{window(*box)}")
        body = connection.getresponse().read()
        connection.close()
        return ids_in(body) == sorted(grid_ids(*box))

    with ThreadPoolExecutor(len(boxes)) as pool:
        assert all(pool.map(read, connections, boxes))
    assert not counter(gateway, "client_memory.shed")


def test_a_feature_larger_than_the_budget_is_written_and_read(lab, tmp_path):
    (tmp_path / "notes.csv").write_text("id,lon,lat,text\n1,1,1,short\n")
    (tmp_path / "token").write_text("a-long-enough-write-token\n")
    cairn("import", tmp_path / "notes.csv", "--store", tmp_path / "store")
    origin = lab.origin(
        tmp_path / "store", "--client-memory", "1M", "--write-token", tmp_path / "token"
    )
    text, point = "x" * 3 * MIB, {"type": "Point", "coordinates": [1, 1]}
    feature = {"type": "Feature", "geometry": point, "properties": {"text": text}}
    headers = {"Authorization": "Bearer a-long-enough-write-token"}
    written = origin.request(
        "PUT", "/collections/notes/items/1", json.dumps(feature).encode(), headers
    )
    assert written.status == 204, written.body

    def read(_):
        connection = origin.connect()
        connection.request("GET", "/collections/notes/items?bbox=0,0,2,2")
        body = connection.getresponse().read()
        connection.close()
        return json.loads(body)["features"][0]["properties"]["text"]

    with ThreadPoolExecutor(4) as pool:
        assert all(each == text for each in pool.map(read, range(4)))
    wait_for_an_empty_budget(origin)
    assert not counter(origin, "client_memory.shed")


def test_the_small_profile_admits_a_query_among_stalled_readers(lab, grid, ask):
    gateway = lab.proxy(lab.origin(grid), "--profile", "small")
    ask_grid(gateway, 0, 0, 10, 10)
    for _ in range(300):
        ask(gateway, EVERYTHING)
    near = response_on(ask(gateway, "/collections/grid/items?near=1,1&limit=1"))
    assert ids_in(near.read()) == [1010]
    wait_for(gateway, "shed")


@pytest.mark.parametrize(
    ("flags", "limit"),
    [
        ((), 4 * MIB),
        (("--cache-size", "16M"), 2 * MIB),
        (("--profile", "small"), MIB),
        (("--profile", "small", "--client-memory", "3M"), 3 * MIB),
    ],
)
def test_the_budget_follows_the_cache_and_the_profile(lab, grid, flags, limit):
    gateway = lab.proxy(lab.origin(grid), *flags)
    assert gateway.status["client_memory"] == {"bytes": 0, "limit": limit, "waiting": 0, "shed": 0}
    assert f"\ncairn_client_memory_limit_bytes {limit}\n" in gateway.get("/metrics").body.decode()


def test_a_budget_too_small_to_work_is_refused():
    done = run_cairn("gateway", "--client-memory", "10K")
    assert done.returncode == 2 and "--client-memory: '10K' is not a size" in done.stderr
