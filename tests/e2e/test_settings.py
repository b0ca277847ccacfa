"""Settings files, and the choice of an engine."""

import sys
from pathlib import Path

import pytest

from lab.network import CAIRN, cairn
from support import ask_grid, run, run_cairn

KEY = "ab" * 32
WITHOUT_IO_URING = (sys.executable, Path(__file__).with_name("without_io_uring.py"))


@pytest.fixture
def settings(lab):
    def write(text, encoding="utf-8"):
        path = lab.directory / "gateway.conf"
        path.write_text(
            f"mesh-key = {lab.mesh_key}\ntrust = {lab.trusted or KEY}\n{text}", encoding
        )
        return path

    return write


def test_a_file_gives_flags_and_the_command_line_wins(lab, grid, settings):
    port = lab.origin(grid).origin_port
    text = (
        f'\r\n# a note\r\n  origin="127.0.0.1:{port}"  # why\r\ncache-size = 2M\r\nprofile = small'
    )
    path = settings(text, "utf-8-sig")
    assert "sound" in cairn("gateway", "--config", path, "--check")
    for flags, limit in [((), 2 << 20), (("--cache-size", "1M"), 1 << 20)]:
        gateway = lab.gateway("--config", path, *flags)
        gateway.wait_for_hops(1)
        assert gateway.status["cache"]["limit"] == limit and ask_grid(gateway, 0, 0, 1, 1)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("cache-sizes = 1M", "no setting 'cache-sizes'"),
        ("cache-size = lots", "'lots' is not a size"),
        ("cache-size 1M", "NAME = VALUE"),
        ("= 1M", "no setting ''"),
        ("lambda =", "NAME = VALUE"),
        ("lambda = 99", "from 0 to 8"),
        ("origin = host:99999", "HOST:PORT"),
        ("trust = nonsense", "neither a public key"),
        ("mesh = a-name-that-is-too-long", "too long"),
        ("position = north", "LON,LAT"),
        ("restored = yes", "true or false"),
        ("mesh-key = other", "set twice"),
        ("config = other", "no setting 'config'"),
    ],
)
def test_a_wrong_line_is_named_by_its_number(settings, line, said):
    path = settings(f"\n# a note\n{line}\ngroups = on\n")
    done = run_cairn("gateway", "--config", path, "--check", "--lambda", 2)
    assert done.returncode == 2 and f"{path}, line 5: " in done.stderr and said in done.stderr


def test_what_is_not_a_settings_file_is_refused(lab, grid, settings):
    for path in (grid, lab.directory, lab.directory / "none", "/dev/zero", settings("", "utf-16")):
        done = run_cairn("gateway", "--config", path)
        assert done.returncode == 2 and f"{path}: " in done.stderr


def test_check_reads_the_keys_and_looks_for_the_store(lab, grid):
    for store, key, status in [(grid, lab.mesh_key, 0), (grid, grid, 1), ("none", lab.mesh_key, 1)]:
        assert (
            run_cairn("origin", "--store", store, "--mesh-key", key, "--check").returncode == status
        )


def test_the_version_is_the_one_served(lab, grid):
    assert cairn("--version") == f"cairn {lab.origin(grid).status['version']}\n"


def test_epoll_takes_over_where_io_uring_is_forbidden(lab, grid):
    address, wrapper = f"127.0.0.1:{lab.origin(grid).origin_port}", WITHOUT_IO_URING
    gateway = lab.gateway("--origin", address, "--io", "auto", wrapper=wrapper)
    gateway.wait_for_hops(1)
    assert gateway.status["io"] == "epoll" and ask_grid(gateway, 0, 0, 9, 9)
    assert "using epoll" in gateway.log and "seccomp" in gateway.log
    assert lab.gateway("--origin", address, "--io", "auto").status["io"] == "io_uring"
    done = run(
        *wrapper, CAIRN, "gateway", "--mesh-key", lab.mesh_key, "--trust", KEY, "--io=io_uring"
    )
    assert done.returncode == 1 and "cannot start io_uring" in done.stderr
