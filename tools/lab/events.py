"""A client for a stream of server-sent events."""

import json
import socket
from dataclasses import dataclass
from typing import Any

from lab.hosts import PATIENCE_S
from lab.nodes import Node


@dataclass
class Event:
    name: str
    data: Any


class Subscription:
    """Once it is made, the stream is open, and `last_id` is set unless a reset is due."""

    def __init__(self, node: Node, layer: str, query: str, headers: dict[str, str] | None = None):
        connection = node.connect()
        assert connection.sock
        self.socket: socket.socket = connection.sock
        self.socket.settimeout(2 * PATIENCE_S)
        connection.request("GET", f"/collections/{layer}/changes?{query}", headers=headers or {})
        self.response = connection.getresponse()
        self.last_id = ""
        if self.response.status == 200:
            self._read_block()

    def _read_block(self) -> dict[str, str]:
        """A comment is the field with no name. Raises EOFError at the end of the stream."""
        fields = {}
        while (line := self.response.readline().decode()) != "\n":
            if not line.endswith("\n"):
                raise EOFError
            name, _, value = line[:-1].partition(":")
            fields[name] = value.removeprefix(" ")
        self.last_id = fields.get("id", self.last_id)
        return fields

    def next_or_comment(self) -> Event | None:
        fields = self._read_block()
        return Event(fields["event"], json.loads(fields["data"])) if "data" in fields else None

    def next(self) -> Event:
        """Keep-alives never end, so it gives up after a few."""
        for _ in range(4):
            if event := self.next_or_comment():
                return event
        raise TimeoutError("no event has come")

    def close(self) -> None:
        self.response.close()
        self.socket.close()
