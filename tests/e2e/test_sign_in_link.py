"""`cairn token add --link`. zbar reads the code from a picture of what a terminal would show."""

import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest

from lab.network import CAIRN, cairn
from support import run, run_cairn

BLACK, WHITE = 0, 255
PALETTE = {16: BLACK, 231: WHITE}
HALVES = {" ": (0, 0), "▀": (1, 0), "▄": (0, 1), "█": (1, 1)}


@pytest.fixture
def store(tmp_path):
    cairn("layer", "create", "reports", "--store", tmp_path / "store", "--geometry", "point")
    return tmp_path / "store"


def on_terminal(*words):
    """Standard output, and what standard error showed."""
    screen, terminal = pty.openpty()
    with subprocess.Popen([CAIRN, *words], stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while part := os.read(screen, 65536):
                shown += part
        os.close(screen)
        return process.stdout.read().decode(), shown.decode()


def scan(shown, path, ink, paper):
    rows = []
    for line in shown.splitlines():
        colors = re.fullmatch(r"\x1b\[38;5;(\d+);48;5;(\d+)m(.*)\x1b\[0m", line)
        shades = (PALETTE[int(colors[2])], PALETTE[int(colors[1])]) if colors else (paper, ink)
        cells = colors[3] if colors else line
        if set(cells) <= set(HALVES):
            rows += [[shades[HALVES[cell][half]] for cell in cells] for half in (0, 1)]
    assert len(rows[0]) <= 80
    rows = [[paper] * 80] * 4 + [[paper] * 4 + row + [paper] * (76 - len(row)) for row in rows]
    pixels = b"".join(bytes(shade for shade in row for _ in range(4)) * 4 for row in rows)
    path.write_bytes(b"P5 320 %d 255\n" % (4 * len(rows)) + pixels)
    return run("zbarimg", "--quiet", "--raw", "--nodbus", path).stdout


@pytest.mark.parametrize(("ink", "paper"), [(BLACK, WHITE), (WHITE, BLACK)])
def test_the_code_is_the_link_on_any_background(store, tmp_path, ink, paper):
    token, shown = on_terminal("token", "add", "ana", "--store", store, "--link", "http://gw:7462")
    assert re.fullmatch(r"\S+\n", token)
    link = f"http://gw:7462/map#token={token.strip()}"
    assert link in shown.splitlines()
    assert scan(shown, tmp_path / "code.pgm", ink, paper) == link + "\n"


@pytest.mark.parametrize("url", ["https://gw/a", "https://gw/a/", "https://gw/a/map"])
def test_in_a_file_it_has_no_escapes(store, tmp_path, url):
    done = run_cairn("token", "add", "ana", "--store", store, "--link", url)
    assert "\x1b" not in done.stderr
    link = f"https://gw/a/map#token={done.stdout}"
    assert scan(done.stderr, tmp_path / "code.pgm", BLACK, WHITE) == link


@pytest.mark.parametrize(
    "url", ["gw:7462", "http://", "http:///", "http://gw/#x", "http://g w", "http://" + "a" * 300]
)
def test_a_bad_url_adds_no_token(store, url):
    done = run_cairn("token", "add", "ana", "--store", store, "--link", url)
    assert (done.returncode, done.stdout) == (2, "") and "--link" in done.stderr
    assert not cairn("token", "list", "--store", store)


def test_only_a_terminal_gets_the_hint(store):
    assert "--link" in on_terminal("token", "add", "ana", "--store", store)[1]
    assert not run_cairn("token", "add", "bo", "--store", store).stderr


def test_without_the_library_there_is_still_a_link(store, tmp_path):
    (tmp_path / "libqrencode.so.4").write_text("not a library")
    words = ("token", "add", "ana", "--store", store, "--link", "http://gw")
    done = run("env", f"LD_LIBRARY_PATH={tmp_path}", CAIRN, *words)
    assert done.returncode == 0 and f"http://gw/map#token={done.stdout}" in done.stderr
    assert "no QR code" in done.stderr
