"""Dates, booleans, grouped numbers and code pages in tables, whatever their format."""

import json
import sqlite3
import struct
import subprocess
import zipfile
from contextlib import closing
from datetime import date
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import pytest

from lab.network import Lab
from support import run_cairn


def stored(store):
    with closing(sqlite3.connect(store)) as database:
        rows = database.execute(
            "SELECT body FROM features JOIN objects ON object = (layer << 32) + id"
        )
        features = [json.loads(body) for (body,) in rows]
    return sorted(features, key=lambda each: each["properties"]["lon"])


def load(path, *flags):
    """The values of the column `v`, as JSON so that 1 differs from true, and the summary."""
    store = path.with_name("store")
    done = run_cairn("import", path, "--store", store, *flags)
    assert done.returncode == 0, done.stderr
    return json.dumps([each["properties"]["v"] for each in stored(store)]), done.stdout


def text_table(directory, cells, encoding="utf-8"):
    rows = "".join(f'{lon}.5,2.5,"{cell}"\n' for lon, cell in enumerate(cells))
    (directory / "in.csv").write_text("lon,lat,v\n" + rows, encoding)
    return directory / "in.csv"


def xlsx(directory, cells, from_1904=False):
    """Each cell is its format, its type and its XML. The header is in row 3."""
    formats = "".join(
        f'<numFmt numFmtId="{164 + at}" formatCode={quoteattr(cell[0])}/>'
        for at, cell in enumerate(cells)
    )
    styles = "".join(f'<xf numFmtId="{164 + at}"/>' for at in range(len(cells)))
    header = "".join(
        f'<c r="{column}3" t="inlineStr"><is><t>{name}</t></is></c>'
        for column, name in zip("ABC", ("lon", "lat", "v"), strict=True)
    )
    rows = "".join(
        f'<row r="{row}"><c r="A{row}"><v>{row}</v></c><c r="B{row}"><v>2</v></c>'
        f'<c r="C{row}" s="{row - 4}" t="{kind}">{xml}</c></row>'
        for row, (_, kind, xml) in enumerate(cells, 5)
    )
    parts = {
        "[Content_Types].xml": '<Types><Override PartName="/xl/worksheets/sheet1.xml" ContentType='
        '"application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"/></Types>',
        "xl/workbook.xml": f'<workbook xmlns:r="r"><workbookPr date1904="{from_1904:d}"/>'
        '<sheets><sheet name="S" sheetId="1" r:id="a"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": "<Relationships>"
        '<Relationship Id="a" Type="r/worksheet" Target="worksheets/sheet1.xml"/></Relationships>',
        "xl/styles.xml": f"<styleSheet><numFmts>{formats}</numFmts>"
        f'<cellXfs><xf numFmtId="0"/>{styles}</cellXfs></styleSheet>',
        "xl/worksheets/sheet1.xml": f'<worksheet><sheetData><row r="3">{header}</row>{rows}'
        "</sheetData></worksheet>",
    }
    with zipfile.ZipFile(directory / "in.xlsx", "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return directory / "in.xlsx"


def ods(directory, cells):
    """Each cell is its type, its value and what is shown."""

    def row(*row_cells):
        xml = "".join(
            f'<table:table-cell office:value-type="{kind}" office:{kind}-value="{value}">'
            f"<text:p>{shown}</text:p></table:table-cell>"
            for kind, value, shown in row_cells
        )
        return f"<table:table-row>{xml}</table:table-row>"

    rows = row(*(("string", name, name) for name in ("lon", "lat", "v")))
    rows += "".join(row(("string", x, x), ("string", 2, 2), cell) for x, cell in enumerate(cells))
    with zipfile.ZipFile(directory / "in.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            '<office:document-content xmlns:office="o" xmlns:table="t" xmlns:text="x"><office:body>'
            f'<office:spreadsheet><table:table table:name="S">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return directory / "in.ods"


def record(kind, layout="", *values, tail=b""):
    body = struct.pack("<" + layout, *values) + tail
    return struct.pack("<HH", kind, len(body)) + body


def xls(directory, cells, code="General"):
    """A workbook that counts from 1904. Each cell is a record's type and what follows its style."""
    sheet = record(0x809, "HH12x", 0x600, 0x10) + record(0x200, "IIHH2x", 0, len(cells) + 1, 0, 3)
    for column, name in enumerate((b"lon", b"lat", b"v")):
        sheet += record(0x204, "HHHHx", 0, column, 0, len(name), tail=name)
    for row, (kind, tail, *more) in enumerate(cells, 1):
        sheet += record(0x203, "HHHd", row, 0, 0, row) + record(0x203, "HHHd", row, 1, 0, 2)
        sheet += record(kind, "HHH", row, 2, 1, tail=tail) + b"".join(more)
    book = record(0x809, "HH12x", 0x600, 5) + record(0x42, "H", 1200) + record(0x22, "H", 1)
    book += record(0x41E, "HHx", 164, len(code), tail=code.encode())
    book += record(0xE0, "HH16x", 0, 0) + record(0xE0, "HH16x", 0, 164)
    book += record(0x85, "I2xBx", len(book) + 17, 1, tail=b"S") + record(0x0A)
    stream = (book + sheet + record(0x0A)).ljust(4096, b"\0")

    def entry(name, kind, child, first, size):
        wide = name.encode("utf-16-le")
        return struct.pack("<64sHBxiii36xiQ", wide, len(wide) + 2, kind, -1, -1, child, first, size)

    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10xII4xIiIiII", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 4096, -2, 0, -2, 0, 0
    )
    table = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(stream))
    (directory / "in.xls").write_bytes(
        header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + entries.ljust(512, b"\0") + stream
    )
    return directory / "in.xls"


def dbf(directory, kind, cells, language=0):
    fields = [(b"lon", b"N", 3), (b"v", kind, 1 if kind == b"L" else 24)]
    width = fields[1][2]
    data = struct.pack("<4BIHH17xB2x", 3, 124, 1, 1, len(cells), 97, 4 + width, language)
    data += b"".join(struct.pack("<11sc4xB15x", *field) for field in fields) + b"\r"
    data += b"".join(b" %3d" % lon + cell.ljust(width) for lon, cell in enumerate(cells))
    (directory / "in.dbf").write_bytes(data)
    return directory / "in.dbf"


def serial(code, days):
    return code, "n", f"<v>{days}</v>"


def formula(result):
    return 0x06, result + bytes(8)


MARCH = (date(2024, 3, 1) - date(1899, 12, 30)).days
MARCH_1904 = (date(2024, 3, 1) - date(1904, 1, 1)).days
PAST_NOON = (12 * 60 + 31) / (24 * 60)
DAYS = ["2024-03-01", "2024-03-14"]
NOON = "2024-03-01T12:31:00"

# The cells, their values (None if they stay as they are), and what the summary says.
SPELLINGS = [
    (["2024-03-01", "", "N/A"], ["2024-03-01", None, None], "null: first in line 4"),
    (["01/03/2024", "14/03/2024"], DAYS, "day first"),
    (["3/1/24", "3/14/24"], DAYS, "month first"),
    (["1.3.2024", "14.03.2024"], DAYS, "day first"),
    (["2024/3/1", "14-Mar-24"], DAYS, "1950 to 2049"),
    (["Friday, March 1st, 2024", "14 de marzo de 2024"], DAYS, "read as dates"),
    (["2024-03-01 12:31", "1 Mar 2024 12:31 PM"], [NOON, NOON], "dates and times"),
    (["2024-03-01 12:31:00+03", DAYS[1]], [NOON + "+03:00", DAYS[1] + "T00:00:00"], "times"),
    (["01/03/2024", "02/03/2024"], None, "--date-order"),
    (["13/03/2024", "03/13/2024"], None, "some the month"),
    ([*DAYS, "2024-02-30"], None, "line 4 is not a date"),
    (["1.2.10", "1.13.11"], None, "kept as text"),
    (["1 200", "90", "15\u00a0300", "-1\u202f000,5"], [1200, 90, 15300, -1000.5], "thousands"),
    (["1'200.5", "2\u2019000"], [1200.5, 2000], "thousands"),
    (["1,234.5", "1,200", "1,20,000"], [1234.5, 1200, 120000], "thousands"),
    (["1.234.567", "1.200"], [1234567, 1200], "thousands"),
    (["1,200", "90"], None, "--decimal"),
    (["612 345 678", "699 111 222"], None, "telephone"),
    (["1.5", "#DIV/0!"], [1.5, None], "written as null"),
]


@pytest.mark.parametrize(("cells", "values", "note"), SPELLINGS)
def test_a_column_is_typed_by_all_its_cells(tmp_path, cells, values, note):
    found, summary = load(text_table(tmp_path, cells))
    assert found == json.dumps(values or cells)
    assert note in summary


@pytest.mark.parametrize(
    ("cells", "flags", "values"),
    [
        (["01/03/2024"], ["--date-order", "dmy"], ["2024-03-01"]),
        (["01/03/2024"], ["--date-order", "mdy"], ["2024-01-03"]),
        (["24-03-01"], ["--date-order", "ymd"], ["2024-03-01"]),
        (["1,200"], ["--decimal", "point"], [1200]),
        (["1,200"], ["--decimal", "comma"], [1.2]),
        (["1 200"], ["--keep-text", "v"], ["1 200"]),
    ],
)
def test_a_flag_settles_a_doubt(tmp_path, cells, flags, values):
    assert load(text_table(tmp_path, cells), *flags)[0] == json.dumps(values)


def test_another_column_shows_that_commas_group_thousands(tmp_path):
    (tmp_path / "in.csv").write_text('lon,lat,cost,v\n1.5,2.5,"1,003.25","1,200"\n')
    assert load(tmp_path / "in.csv")[0] == "[1200]"


@pytest.mark.parametrize("is_dbf", [False, True])
def test_an_ambiguous_time_field_is_refused(tmp_path, is_dbf):
    path = dbf(tmp_path, b"C", [b"01/03/2024"]) if is_dbf else text_table(tmp_path, ["01/03/2024"])
    done = run_cairn("import", path, "--store", tmp_path / "store", "--time", "v")
    assert done.returncode == 1
    assert "--date-order" in done.stderr


def test_dates_with_a_gap_can_be_queried(tmp_path):
    (tmp_path / "in.csv").write_text("id,lon,lat,v\n1,1,1,1/3/2024\n2,2,2,\n3,3,3,14/9/2024\n")
    load(tmp_path / "in.csv", "--time", "v")
    with Lab() as lab:
        gateway = lab.proxy(lab.origin(tmp_path / "store"))

        def ids(query):
            return {each for page in gateway.pages("in", query) for each in page.ids}

        assert ids("filter=" + quote("v > DATE('2024-06-01')")) == {3}
        # OGC API - Features has a feature with no time match every datetime.
        assert ids("datetime=2024-06-01/..") - {2} == {3}


TIMED = ["yyyy-mm-dd h:mm:ss", "d/m/yyyy h:mm AM/PM", "[$-F800]dddd\\,\\ mmmm\\ dd", "d/m"]
FILES = {
    "xlsx times": (xlsx, [[serial(code, MARCH + PAST_NOON) for code in TIMED]], [NOON] * 4),
    "xlsx 1904": (xlsx, [[serial("d-mmm", MARCH_1904)], True], DAYS[:1]),
    "xlsx typed dates": (
        xlsx,
        [[serial("dd/mm/yy", MARCH), ("@", "str", "<v>14/3/2024</v>")]],
        DAYS,
    ),
    "xlsx clock": (
        xlsx,
        [[serial("h:mm", PAST_NOON), serial("[h]:mm", 1.5)]],
        ["12:31:00", "36:00:00"],
    ),
    "xlsx units": (xlsx, [[serial('0 "added"', 7), serial("[Red]0.0\\ \\m", 2.5)]], [7, 2.5]),
    "xlsx booleans": (xlsx, [[("0", "b", "<v>1</v>"), ("0", "b", "<v>0</v>")]], [True, False]),
    "xlsx formulas": (
        xlsx,
        [[("0", "n", "<f>1+2</f><v>3</v>"), ("0", "e", "<v>#REF!</v>")]],
        [3, None],
    ),
    "ods dates": (ods, [[("date", NOON, "1.3.24")]], [NOON]),
    "ods clock": (ods, [[("time", "PT12H31M00S", "12:31")]], ["12:31:00"]),
    "ods booleans": (
        ods,
        [[("boolean", "true", "WAHR"), ("boolean", "false", "FALSCH")]],
        [True, False],
    ),
    "xls times": (xls, [[(0x203, struct.pack("<d", MARCH_1904 + PAST_NOON))], TIMED[1]], [NOON]),
    "xls units": (xls, [[(0x203, struct.pack("<d", 2.5))], '0.0 "m deep"'], [2.5]),
    "xls booleans": (xls, [[(0x205, b"\1\0"), formula(b"\1\0\0\0\0\0\xff\xff")]], [True, False]),
    "xls formulas": (xls, [[formula(struct.pack("<d", 2.5)), (0x205, b"\7\1")]], [2.5, None]),
    "xls text formula": (
        xls,
        [
            [
                (
                    *formula(bytes(6) + b"\xff\xff"),
                    record(0x207, "HB", 2, 1, tail="é井".encode("utf-16-le")),
                )
            ]
        ],
        ["é井"],
    ),
    "dbf logical": (dbf, [b"L", [b"T", b"n", b"?"]], [True, False, None]),
    "dbf letters": (dbf, [b"C", [b"T", b"F"]], ["T", "F"]),
    "dbf times": (dbf, [b"C", [b"2024/03/01 12:31:00", b""]], [NOON, None]),
    "csv": (text_table, [["14/03/2024", ""]], [DAYS[1], None]),
}


@pytest.mark.parametrize("name", FILES)
def test_stored_values_are_read_and_keep_the_ids_of_the_release(tmp_path, release, name):
    write, arguments, values = FILES[name]
    path = write(tmp_path, *arguments)
    assert load(path)[0] == json.dumps(values)
    subprocess.run([release, "import", path, "--store", tmp_path / "old"], check=True)
    ids = [[each["id"] for each in stored(tmp_path / store)] for store in ("old", "store")]
    assert ids[0] == ids[1]


def test_a_formula_with_no_result_is_reported(tmp_path):
    assert "1 with a formula" in load(xlsx(tmp_path, [("0", "n", "<f>1+2</f><v/>")]))[1]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Криниця біля школи", "CP1251"),
        ("Колодец у школы", "KOI8-U"),
        ("بئر المدرسة", "CP1256"),
        ("Πηγάδι του σχολείου", "CP1253"),
        ("Studnia w Łęczycy", "CP1250"),
        ("Ağrı çeşmesi", "CP1254"),
        ("北京市学校水井", "GB18030"),
    ],
)
def test_the_likely_code_page_is_offered(tmp_path, text, encoding):
    path = text_table(tmp_path, [text], encoding)
    done = run_cairn("import", path, "--store", tmp_path / "first")
    assert f"--encoding {encoding}" in done.stdout + done.stderr
    assert load(path, "--encoding", encoding)[0] == json.dumps([text])


def test_western_text_is_offered_no_other_code_page(tmp_path):
    assert "try" not in load(text_table(tmp_path, ["Forêt à São Tomé, 5 m³"], "cp1252"))[1]


@pytest.mark.parametrize("language", [0, 87])
def test_a_dbf_is_offered_its_code_page(tmp_path, language):
    path = dbf(tmp_path, b"C", ["Криниця".encode("cp1251")], language)
    assert "--encoding CP1251" in load(path)[1]
    assert load(path, "--encoding", "CP1251")[0] == json.dumps(["Криниця"])
