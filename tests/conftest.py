import os

import pytest

from lab.network import Lab, cairn
from lab.release import NotInHistory, released_cairn
from wells import Wells


@pytest.fixture
def lab(request):
    with Lab() as made:
        failed_before = request.session.testsfailed
        yield made
        if request.session.testsfailed > failed_before:
            for process in made.processes:
                print(f"--- {process.log_path.name}\n{process.log}")


@pytest.fixture(scope="session")
def root():
    """Namespaces and XDP take root. CI must have it."""
    if os.geteuid() and not os.environ.get("CI"):
        pytest.skip("namespaces and XDP need root")


@pytest.fixture(scope="session")
def release():
    """The last release's `cairn`, to give the lab as a `program`. CI must have its commit."""
    try:
        return released_cairn()
    except NotInHistory as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def grid(tmp_path_factory):
    """The points that support.grid_ids() knows, so that no data set is needed."""
    directory = tmp_path_factory.mktemp("grid")
    rows = (
        f"{x * 100 + y},{x / 10},{y / 10},well {x}/{y} in the dry valley\n"
        for x in range(100)
        for y in range(100)
    )
    (directory / "grid.csv").write_text("id,lon,lat,name\n" + "".join(rows))
    cairn("import", directory / "grid.csv", "--store", directory / "grid.cairn")
    return directory / "grid.cairn"


@pytest.fixture
def wells(tmp_path):
    made = Wells(tmp_path, 1500)
    made.publish()
    return made
