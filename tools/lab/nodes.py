"""A running origin or gateway, as a client and an operator see it."""

import http.client
import json
import re
import signal
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lab.hosts import PATIENCE_S, Host, wait_until


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @cached_property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def ids(self) -> list[Any]:
        return [feature["id"] for feature in self.json["features"]]

    @property
    def sources(self) -> dict[str, int]:
        """Where the features came from, leaving out the places that gave none."""
        return {place: count for place, count in self.json["cairn"]["from"].items() if count}

    def link(self, relation: str) -> str | None:
        links = self.json.get("links", [])
        return next((link["href"] for link in links if link["rel"] == relation), None)


class Process:
    def __init__(self, host: Host, words: list[object], log_path: Path) -> None:
        self.host = host
        self.log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                host.command(*words), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_for_log(self, pattern: str) -> re.Match[str]:
        wait_until(
            lambda: re.search(pattern, self.log) or self.process.poll() is not None,
            f"'{pattern}' in {self.log_path.name}",
        )
        found = re.search(pattern, self.log)
        if not found:
            raise RuntimeError(f"it ended with {self.process.returncode}:\n{self.log}")
        return found

    def stop(self) -> int:
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


class Node(Process):
    pin_dir: Path
    killed = False
    _connection: http.client.HTTPConnection | None = None

    @cached_property
    def port(self) -> int:
        return int(self.wait_for_log(r"serving http://\S+:(\d+)")[1])

    @cached_property
    def origin_port(self) -> int:
        return int(self.wait_for_log(r"origin listening on \S+:(\d+)")[1])

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def connect(self) -> http.client.HTTPConnection:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=6 * PATIENCE_S)
        with self.host.inside():
            connection.connect()
        connection.auto_open = False
        return connection

    def request(
        self,
        method: str,
        target: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> Reply:
        """`target` may be a whole URL, as links are."""
        if target.startswith("http://"):
            target = urlsplit(target)._replace(scheme="", netloc="").geturl()
        try:
            return self._exchange(method, target, body, headers or {})
        except (ConnectionResetError, BrokenPipeError):
            # A connection that was idle for long has been closed.
            self._connection = None
            return self._exchange(method, target, body, headers or {})

    def _exchange(
        self, method: str, target: str, body: bytes | None, headers: dict[str, str]
    ) -> Reply:
        if not self._connection or not self._connection.sock:
            self._connection = self.connect()
        self._connection.request(method, target, body, headers)
        response = self._connection.getresponse()
        if method == "GET" and response.headers["Content-Type"] == "text/event-stream":
            raise ValueError(f"{target} is a stream of events, which would never end")
        return Reply(response.status, response.headers, response.read())

    def get(self, target: str) -> Reply:
        return self.request("GET", target)

    def items(self, layer: str, query: str) -> Reply:
        return self.get(f"/collections/{layer}/items?{query}")

    def pages(self, layer: str, query: str) -> Iterator[Reply]:
        page = self.items(layer, query)
        yield page
        while following := page.link("next"):
            page = self.get(following)
            yield page

    @property
    def status(self) -> Any:
        return self.get("/status").json

    def wait_for_uplinks(self) -> None:
        """Every one. An origin counts a link as open before the gateway can use it."""
        wait_until(lambda: all(each["connected"] for each in self.status["uplinks"]), "the uplinks")

    def wait_for_hops(self, hops: int | None) -> None:
        def reached() -> bool:
            status = self.status
            return bool(status["hops_to_origin"] == hops and (hops is None or status["layers"]))

        wait_until(reached, f"{hops} hops to the origin at {self.log_path.stem}")

    def wait_for_neighbors(self, count: int) -> None:
        wait_until(
            lambda: [each["in_sync"] for each in self.status["neighbors"]] == [True] * count,
            f"{count} neighbors at {self.log_path.stem}",
        )

    def bpf_map(self, name: str) -> Any:
        """The entries as bpftool prints them by field name."""
        dump = json.loads(Host().run("bpftool", "-j", "map", "dump", "pinned", self.pin_dir / name))
        return [entry["formatted"] for entry in dump]

    def kill(self) -> None:
        self.killed = True
        self.process.kill()
        self.process.wait()

    def stop(self) -> int:
        if self._connection:
            self._connection.close()
        return super().stop()
