"""Writes PMTiles and MBTiles, and reads MBTiles, with no code of Cairn's."""

import gzip
import json
import sqlite3
import struct
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path

Address = tuple[int, int, int]
Entry = tuple[int, int, int, int]  # a tile's id, its run length, its size and its offset

NONE, GZIP, BROTLI, ZSTD = 1, 2, 3, 4
MVT, PNG = 1, 2
HEADER_BYTES = 127


def read_mbtiles(path: Path) -> dict[Address, bytes]:
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as sql:
        rows = sql.execute("SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles")
        return {(z, x, 2**z - 1 - row): data for z, x, row, data in rows}


def write_mbtiles(
    path: Path, tiles: Iterable[tuple[Address, bytes]], as_view: bool = False, **metadata: str
) -> Path:
    """`as_view` gives the form that keeps equal tiles once."""
    path.unlink(missing_ok=True)
    with closing(sqlite3.connect(path)) as sql, sql:
        sql.execute("CREATE TABLE metadata (name text, value text)")
        sql.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        sql.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        rows = ((z, x, 2**z - 1 - y, data) for (z, x, y), data in tiles)
        sql.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
        if as_view:
            sql.executescript("""
                CREATE TABLE images (tile_id INTEGER PRIMARY KEY, tile_data UNIQUE);
                INSERT OR IGNORE INTO images (tile_data) SELECT tile_data FROM tiles;
                CREATE TABLE map AS SELECT zoom_level, tile_column, tile_row, tile_id
                    FROM tiles JOIN images USING (tile_data);
                DROP TABLE tiles;
                CREATE VIEW tiles AS SELECT zoom_level, tile_column, tile_row, tile_data
                    FROM map JOIN images USING (tile_id);
            """)
    return path


def tile_id(z: int, x: int, y: int) -> int:
    number = ((1 << 2 * z) - 1) // 3
    for side in (1 << level for level in reversed(range(z))):
        east, south = bool(x & side), bool(y & side)
        number += side * side * ((3 * east) ^ south)
        x, y = x % side, y % side
        if not south:
            x, y = (side - 1 - y, side - 1 - x) if east else (y, x)
    return number


def _varints(values: Iterable[int]) -> bytes:
    out = bytearray()
    for value in values:
        rest = value
        while rest > 127:
            out.append(rest & 127 | 128)
            rest >>= 7
        out.append(rest)
    return bytes(out)


def _directory(entries: list[Entry]) -> bytes:
    pairs = list(zip([(0, 0, 0, -1), *entries], entries, strict=False))
    return _varints(
        [len(entries)]
        + [entry[0] - last[0] for last, entry in pairs]
        + [entry[1] for entry in entries]
        + [entry[2] for entry in entries]
        + [0 if entry[3] == last[3] + last[2] else entry[3] + 1 for last, entry in pairs]
    )


def runs_of(tiles: Mapping[Address, bytes]) -> list[tuple[int, int, bytes]]:
    runs: list[tuple[int, int, bytes]] = []
    for number, data in sorted((tile_id(*address), data) for address, data in tiles.items()):
        if runs and runs[-1][0] + runs[-1][1] == number and runs[-1][2] == data:
            runs[-1] = (runs[-1][0], runs[-1][1] + 1, data)
        else:
            runs.append((number, 1, data))
    return runs


def write_pmtiles(
    path: Path,
    runs: Iterable[tuple[int, int, bytes]],
    kinds: tuple[int, int, int] = (GZIP, NONE, PNG),
    pack: Callable[[bytes], bytes] = gzip.compress,
    leaf_entries: int = 50,
) -> Path:
    """A run is a first id, a length and the bytes. `kinds` are the header's two compressions and
    its type of tile; `pack` must match the first."""
    data, offsets, entries = bytearray(), dict[bytes, int](), []
    for number, length, content in runs:
        if content not in offsets:
            offsets[content] = len(data)
            data += content
        entries.append((number, length, len(content), offsets[content]))
    leaves, pointers = bytearray(), []
    for at in range(0, len(entries), leaf_entries):
        leaf = pack(_directory(entries[at : at + leaf_entries]))
        pointers.append((entries[at][0], 0, len(leaf), len(leaves)))
        leaves += leaf
    metadata = pack(json.dumps({"attribution": '© "Surveyors" <b>'}).encode())
    parts = [pack(_directory(pointers)), metadata, bytes(leaves), bytes(data)]
    header, offset = b"PMTiles\3", HEADER_BYTES
    for part in parts:
        header += struct.pack("<QQ", offset, len(part))
        offset += len(part)
    counts = sum(entry[1] for entry in entries), len(entries), len(offsets)
    header += struct.pack("<QQQ4B", *counts, 1, *kinds)
    path.write_bytes(header.ljust(HEADER_BYTES, b"\0") + b"".join(parts))
    return path
