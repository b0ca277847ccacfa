"""Filters in two versions of QGIS and a current GDAL, against the same on the source file."""

import pytest

from lab.network import Lab, cairn
from sites import KEPT_BY_GDAL, REFUSED_TO_GDAL, SENT_BY_GDAL, SITES, gdal_rows, write_sites

EXPRESSIONS = [
    "code = 'EF007'",
    "name = 'helsinki'",
    "name <> 'Hämeenlinna'",
    "name = 'O''Hare' OR name = 'The \"Old\" Mill' OR name = '東京'",
    "name = '50% & more+'",
    "name = 'C:' || char(92) || 'maps'",
    "name LIKE 'Hel%'",
    "name NOT LIKE 'Hel%'",
    "name ILIKE 'häm%'",
    "name ILIKE 'hel%' AND n < 100",
    "name IN ('Ähtäri', 'a_b')",
    "(name ~ 'inki$' AND n < 100) OR 0=1",
    "n + 1 = 8",
    "n NOT IN (1, 2, 3)",
    "name IS NULL",
    "depth IS NOT NULL",
    "depth > 2.5 AND depth < 5",
    "depth < -1",
    "depth * 2 > 7",
    "n / 2 = 3.5",
    "NOT (depth > 2 AND n IN (8, 9, 10))",
    "dry = true",
    '"väki määrä" <= 2',
    "opened > to_date('2020-01-05')",
    "seen < to_datetime('2020-01-05T10:30:00Z')",
]
BACKSLASH = "name = 'C:\\\\maps'"
DATES = [
    "opened > '2020-01-05'",
    "closed = '2020-02-20'",
    "opened >= '2020-01-05' AND closed < '2020-02-10'",
    "seen > '2020-01-05T10:30:00Z'",
]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write_sites(tmp_path_factory.mktemp("sites"))


@pytest.fixture(scope="module")
def gateway(source):
    cairn("import", source, "--store", source.with_name("store"), "--time", "opened")
    with Lab() as lab:
        yield lab.proxy(lab.origin(source.with_name("store")))


@pytest.mark.parametrize("expression", [*EXPRESSIONS, *DATES, BACKSLASH])
def test_qgis_gets_the_rows_of_the_file_or_an_error(either_qgis, source, gateway, expression):
    expected = either_qgis("filter_file", str(source), expression)
    assert 0 < len(expected) < len(SITES)
    assert either_qgis("open", gateway.url, "sites")["valid"]
    rows, errors = either_qgis("filter", expression)
    if expression in (DATES if either_qgis("version") < 33200 else [BACKSLASH]):
        assert errors and not rows
    else:
        assert (rows, errors) == (expected, [])


def test_new_qgis_still_drops_the_part_of_an_and_that_it_cannot_send(qgis, gateway):
    """docs/clients.md warns of this."""
    qgis("open", gateway.url, "sites")
    assert qgis("filter", "name ~ 'inki$' AND n < 100") == [list(range(100)), []]


@pytest.mark.parametrize("where", SENT_BY_GDAL + KEPT_BY_GDAL)
def test_a_current_gdal_gets_the_rows_of_the_file(new_gdal, source, gateway, where):
    expected, error = gdal_rows(source, where, *new_gdal)
    assert expected and not error
    assert gdal_rows(f"OAPIF:{gateway.url}", where, *new_gdal) == (expected, None)


@pytest.mark.parametrize("where", REFUSED_TO_GDAL)
def test_a_current_gdal_fails_where_it_would_get_other_rows(new_gdal, gateway, where):
    assert "Parameter 'filter'" in gdal_rows(f"OAPIF:{gateway.url}", where, *new_gdal)[1]
