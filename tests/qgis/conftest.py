"""Runs a QGIS in its own process: Debian's, or the newer one in the folder CAIRN_QGIS."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

NEW_QGIS = Path(os.environ.get("CAIRN_QGIS", "build/qgis")).resolve()
NEW_ENVIRONMENT = {
    "QGIS_PREFIX_PATH": NEW_QGIS,
    "PYTHONPATH": NEW_QGIS / "share/qgis/python",
    "QT_PLUGIN_PATH": NEW_QGIS / "plugins",
    "PROJ_DATA": NEW_QGIS / "share/proj",
    "GDAL_DATA": NEW_QGIS / "share/gdal",
}


@contextmanager
def desktop(profile, is_new):
    """Calls a method of desktop.py's Desktop, in a QGIS with a new profile."""
    environment = {
        "HOME": profile,
        "XDG_RUNTIME_DIR": profile,
        "LANG": "C.UTF-8",
        "TZ": "UTC",
        "QT_QPA_PLATFORM": "offscreen",
        **(NEW_ENVIRONMENT if is_new else {}),
    }
    python = NEW_QGIS / "bin/python" if is_new else "/usr/bin/python3"
    command = [python, Path(__file__).with_name("desktop.py"), profile]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as process:

        def call(*words):
            print(json.dumps(words), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        try:
            assert (call("version") >= 34400) == is_new
            yield call
        finally:
            process.kill()


@pytest.fixture
def qgis(tmp_path):
    with desktop(tmp_path, is_new=True) as call:
        yield call


@pytest.fixture(scope="module", params=["debian", "new"])
def either_qgis(request, tmp_path_factory):
    with desktop(tmp_path_factory.mktemp("profile"), request.param == "new") as call:
        yield call


@pytest.fixture
def new_gdal():
    """The program and the environment of the ogr2ogr that comes with the newer QGIS."""
    return NEW_QGIS / "bin/ogr2ogr", NEW_ENVIRONMENT
