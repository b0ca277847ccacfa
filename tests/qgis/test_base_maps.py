"""QGIS draws tile sets from a gateway."""

import struct
import zlib

from lab.archives import write_mbtiles
from lab.network import cairn
from support import data_file


def plain_png(red, green, blue):
    out = b"\x89PNG\r\n\x1a\n"
    for chunk in (
        b"IHDR" + struct.pack(">IIBBBBB", 256, 256, 8, 2, 0, 0, 0),
        b"IDAT" + zlib.compress((b"\0" + bytes([red, green, blue]) * 256) * 256),
        b"IEND",
    ):
        out += struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return out


def template_of(lab, source):
    cairn("import", source, "--tiles", "--layer", "base", "--store", lab.directory / "store")
    return lab.proxy(lab.origin(lab.directory / "store")).get("/tiles/base").json["tiles"][0]


def test_qgis_draws_a_vector_tile_set(lab, qgis):
    template = template_of(lab, data_file("tiles/helsinki.pmtiles"))
    helsinki, open_sea = (2776000, 8437000, 2777500, 8438500), (0, 0, 1500, 1500)
    assert len(qgis("draw_tiles", template, True, 14, helsinki)) > 100
    assert qgis("draw_tiles", template, True, 14, open_sea) == ["#ffffff"]


def test_qgis_draws_a_raster_tile_set(lab, qgis):
    tiles = [((1, 0, 0), plain_png(255, 0, 0)), ((1, 0, 1), plain_png(0, 0, 255))]
    template = template_of(lab, write_mbtiles(lab.directory / "in.mbtiles", tiles))
    assert qgis("draw_tiles", template, False, 1, (-9e6, 8e6, -8e6, 9e6)) == ["#ff0000"]
