"""Builds the last release from git history, so that tests can run it beside today's build.

`python3 -m lab.release` builds it ahead of the tests.
"""

import fcntl
import os
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from lab.network import ROOT

COMMIT = "567fb6a39df4687c0cc5269e3c89e5368801a8ac"
SOURCES = ["Makefile", "bpf", "include", "user", "tools/import"]
# `cairn` comes last, so that its presence shows that the build was finished.
PROGRAMS = ["cairn-import", "cairn"]
# These say where things are on this machine, so the release's build needs them as today's does.
MACHINE_SETTINGS = ["PATH", "TMPDIR", "CLANG", "BPFTOOL", "LEAFLET"]


class NotInHistory(Exception):
    pass


def _archive(root: Path) -> bytes:
    try:
        command = ["git", "archive", COMMIT, *SOURCES]
        return subprocess.run(command, cwd=root, capture_output=True, check=True).stdout
    except FileNotFoundError:
        cause = "git is not installed"
    except subprocess.CalledProcessError as error:
        cause = error.stderr.decode(errors="replace").strip()
    raise NotInHistory(
        f"release {COMMIT[:7]} cannot be read from git history ({cause}); "
        "use a full clone, or run 'git fetch --unshallow'"
    )


def _build(root: Path, home: Path) -> None:
    archive = _archive(root)
    # A make that runs this passes on its own settings, such as SANITIZE, in the environment.
    environment = {name: os.environ[name] for name in MACHINE_SETTINGS if name in os.environ}
    targets = [f"build/{program}" for program in PROGRAMS]
    with tempfile.TemporaryDirectory(dir=home) as scratch:
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        make = ["make", "--silent", f"-j{os.cpu_count() or 1}", "CFLAGS=-O1", *targets]
        subprocess.run(make, cwd=scratch, env=environment, check=True)
        for program in PROGRAMS:
            Path(scratch, "build", program).replace(home / program)


def released_cairn(root: Path = ROOT) -> Path:
    """The release's `cairn`, with its importer beside it. Only the first call builds them."""
    home = root / "build" / f"release-{COMMIT[:7]}"
    if not (home / "cairn").exists():
        home.mkdir(parents=True, exist_ok=True)
        # Several test processes may ask at once.
        with (home / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (home / "cairn").exists():
                _build(root, home)
    return home / "cairn"


if __name__ == "__main__":
    # The tests that need the release report this, as a skip or a failure.
    with suppress(NotInHistory):
        released_cairn()
