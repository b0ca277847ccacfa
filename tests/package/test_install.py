"""What `make install` and `make deb` put on a machine."""

import re
import shlex

import pytest

from lab.hosts import Host
from lab.network import CAIRN, ROOT, cairn
from support import ask_grid, run

STAGE = CAIRN.parent / "deb" / "cairn"


def make(*words):
    Host().run("make", "-s", "-C", ROOT, f"BUILD={CAIRN.parent.relative_to(ROOT)}", *words)


def files_in(directory):
    return {str(path.relative_to(directory)) for path in directory.rglob("*") if path.is_file()}


def test_uninstall_removes_all_but_changed_settings(tmp_path):
    place = (f"DESTDIR={tmp_path}", "PREFIX=/opt/maps")
    make("install", *place)
    unit = (tmp_path / "opt/maps/lib/systemd/system/cairn-origin.service").read_text()
    assert "ExecStart=/opt/maps/bin/cairn origin --config /etc/cairn/origin.conf" in unit
    assert "Usage: cairn import" in Host().run(tmp_path / "opt/maps/bin/cairn", "import", "--help")
    (tmp_path / "etc/cairn/gateway.conf").write_text("mesh = mine\n")
    make("install", *place)
    make("uninstall", *place)
    assert files_in(tmp_path) == {"etc/cairn/gateway.conf"}
    assert (tmp_path / "etc/cairn/gateway.conf").read_text() == "mesh = mine\n"


def test_systemd_accepts_the_units(tmp_path):
    make("install", f"PREFIX={tmp_path}", f"SYSCONFDIR={tmp_path}/etc")
    units = sorted((tmp_path / "lib/systemd/system").iterdir())
    done = run("systemd-analyze", "verify", "--man=no", *units)
    assert len(units) == 3 and (done.returncode, done.stdout + done.stderr) == (0, "")


def test_a_gateway_is_small_and_needs_no_gdal():
    depends = {
        package.name.split("_")[0]: Host().run("dpkg-deb", "-f", package, "Depends")
        for package in CAIRN.parent.glob("*.deb")
    }
    assert "gdal" in depends["cairn-import"] and "gdal" not in depends["cairn"]
    assert (STAGE / "usr/bin/cairn").stat().st_size < 2 << 20


@pytest.mark.parametrize("command", ["gateway", "origin", "query", "doctor"])
def test_a_man_page_has_every_flag(command):
    page = STAGE / f"usr/share/man/man1/cairn-{command}.1.gz"
    done = run("env", "MANWIDTH=200", "man", "--warnings", "-l", page)
    flags = re.findall(r"^  (--\S+)", cairn(command, "--help"), re.M)
    assert (
        not done.stderr and re.findall(r"^ {7}(--\S+)", done.stdout, re.M)[-len(flags) :] == flags
    )


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("g", "gateway"),
        ("gateway --mesh", "--mesh-key --mesh"),
        ("gateway --io ''", "auto io_uring epoll"),
        ("sim ch", "chaos"),
        ("import --sto", "--store"),
    ],
)
def test_the_shell_completes(line, offered):
    script = (
        f"source {STAGE}/usr/share/bash-completion/completions/cairn; COMP_WORDS=({CAIRN} {line});"
        f'COMP_CWORD={len(shlex.split(line))}; _cairn; echo "${{COMPREPLY[*]}}"'
    )
    assert Host().run("bash", "-c", script).strip() == offered


def test_promtool_accepts_the_metrics(lab, root, grid, tmp_path):
    (tmp_path / "odd.csv").write_text("id,lon,lat\n1,0,0\n")
    cairn("import", tmp_path / "odd.csv", "--store", grid, "--layer", 'a "b" \\c')
    origin, (_, gateway) = lab.line(grid, 2)
    ask_grid(gateway, 0, 0, 1, 1)
    for node in (origin, gateway):
        (tmp_path / "metrics").write_bytes(node.get("/metrics").body)
        done = run("sh", "-c", f"{ROOT}/build/promtool check metrics <{tmp_path}/metrics")
        assert (done.returncode, done.stdout + done.stderr) == (0, "")
