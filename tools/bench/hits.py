"""The server CPU of a cached query, beside an nginx proxy_cache hit on the very same replies."""

import csv
import random
import socket
import statistics
import urllib.request
from pathlib import Path

from bench.load import ON_SERVER_CORE, cpu_us_a_request
from lab.hosts import wait_until
from lab.network import DATA, Lab, cairn
from lab.nodes import Node

PLACES, ROUNDS, SECONDS = 2000, 5, 3

NGINX = """
daemon off; master_process off; pid {dir}/nginx.pid; error_log stderr;
events {{ }}
http {{
  access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000;
  open_file_cache max=10000; open_file_cache_valid 1h;
  client_body_temp_path {dir}/t; proxy_temp_path {dir}/t; fastcgi_temp_path {dir}/t;
  uwsgi_temp_path {dir}/t; scgi_temp_path {dir}/t;
  proxy_cache_path {dir}/cache keys_zone=maps:16m inactive=1d use_temp_path=off;
  server {{
    listen 127.0.0.1:{port};
    location / {{ proxy_pass {upstream}; proxy_cache maps; proxy_cache_valid 200 1d; }}
  }}
}}
"""


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def make_targets(gateway: Node, source: Path) -> dict[str, list[str]]:
    """At random places. Each window is sized to hold 8 to 12 airports, and is checked."""
    with source.open(encoding="utf-8") as file:
        rows = [(float(row["lon"]), float(row["lat"]), row["icao"]) for row in csv.DictReader(file)]
    rng, items = random.Random(1), "/collections/airports/items"
    targets: dict[str, list[str]] = {"window": [], "nearest": []}
    while len(targets["window"]) < PLACES:
        lon, lat = (round(each + rng.uniform(-0.3, 0.3), 5) for each in rng.choice(rows)[:2])
        close = [row for row in rows if abs(row[0] - lon) < 3 and abs(row[1] - lat) < 3]
        reaches = sorted(max(abs(x - lon), abs(y - lat)) for x, y, _ in close)
        if len(reaches) < 13 or abs(lon) > 177 or abs(lat) > 87:
            continue
        reach = reaches[rng.randint(8, 12)]
        west, south, east, north = (
            round(centre + side * (reach - 1e-4), 5) for side in (-1, 1) for centre in (lon, lat)
        )
        target = f"{items}?bbox={west},{south},{east},{north}&limit=100"
        expected = {name for x, y, name in close if west <= x <= east and south <= y <= north}
        if set(gateway.get(target).ids) != expected:
            raise RuntimeError(f"a wrong answer to {target}")
        targets["window"].append(target)
        targets["nearest"].append(f"{items}?near={lon},{lat}&limit=10")
    return targets


def start_nginx(lab: Lab, upstream: Node) -> tuple[int, int]:
    port, settings = free_port(), lab.directory / "nginx.conf"
    settings.write_text(NGINX.format(dir=lab.directory, port=port, upstream=upstream.url))
    words = ("prlimit", "--nofile=16384", "nginx", "-e", "stderr", "-c", settings)
    nginx = lab.spawn(upstream.host, *ON_SERVER_CORE, *words)
    wait_until(lambda: listens(port), "nginx")
    return nginx.process.pid, port


def spread(samples: list[float]) -> str:
    return f"{statistics.median(samples):5.1f} ({min(samples):.1f} to {max(samples):.1f})"


def run(lab: Lab) -> bool:
    source, store = DATA / "airports.csv", lab.directory / "airports.cairn"
    cairn("import", source, "--store", store, "--id", "icao")
    origin = lab.origin(store)
    gateway = lab.gateway("--origin", f"127.0.0.1:{origin.origin_port}", wrapper=ON_SERVER_CORE)
    kinds = make_targets(gateway, source)
    servers = {"cairn": (gateway.process.pid, gateway.port), "nginx": start_nginx(lab, gateway)}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    print(f"Server CPU for a cached query, in microseconds: median of {ROUNDS} (least to most)")
    met = True
    for kind, targets in kinds.items():
        through_nginx = f"http://127.0.0.1:{servers['nginx'][1]}"
        size = statistics.mean(len(direct.open(through_nginx + each).read()) for each in targets)
        samples: dict[str, list[float]] = {name: [] for name in servers}
        for _ in range(ROUNDS):
            for name, (pid, port) in servers.items():
                before = gateway.status
                samples[name].append(cpu_us_a_request(pid, port, targets, lab.directory, SECONDS))
                after = gateway.status
                group, key = (
                    ("queries", "pages") if name == "nginx" else ("links", "forwards_asked")
                )
                if before[group][key] != after[group][key]:
                    raise RuntimeError(f"{name} missed its cache")
        ratio = statistics.median(samples["cairn"]) / statistics.median(samples["nginx"])
        met &= ratio <= 1
        print(
            f"  {kind:8} {size:4.0f} bytes  cairn {spread(samples['cairn'])}"
            f"  nginx {spread(samples['nginx'])}  ratio {ratio:.2f} (target: at most 1)"
        )
    return met
