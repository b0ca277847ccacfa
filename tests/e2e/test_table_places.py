"""Where a table's rows are, however the coordinates are written, and which rows are not data."""

import pytest

from lab.hosts import Host
from support import run_cairn
from test_import import stored


@pytest.fixture
def load(tmp_path):
    def run(text, *flags, suffix="csv"):
        source = tmp_path / f"in.{suffix}"
        (tmp_path / "in.csv").write_text(text)
        if suffix != "csv":
            Host().run("ogr2ogr", source, tmp_path / "in.csv")
        done = run_cairn("import", source, "--store", tmp_path / "store", *flags)
        done.features = stored(tmp_path / "store") if done.returncode == 0 else None
        return done

    return run


HERE, LIMA = [45.32, 2.05], [-77.04, -12.05]
# 38N 535590 226590 and 37S 257000 9857000, as gdaltransform gives them.
GRID, GRID_SOUTH = [45.32004, 2.04999], [36.81620, -1.29282]
POINTS = {
    "HXL alone names them": ("site,a,b\n#loc,#geo +lat,#geo+lon+wgs84\nA,2.05,45.32", HERE),
    "HXL under a title": ("Camps\n\nsite,lat,lon\n,#geo+lat,#geo+lon\nA,2.05,45.32", HERE),
    "HXL above the header": ("#loc,#geo+lat,#geo+lon\nsite,a,b\nA,2.05,45.32", HERE),
    "HXL with no header": ("#loc,#geo+lat,#geo+lon\nA,2.05,45.32", HERE),
    "units": ("site,lat,lon\n,degrees_north,degrees_east\nA,2.05,45.32", HERE),
    "units with hemispheres": ("site,lat,lon\n,°S,°W\nA,12.05,77.04", LIMA),
    "Kobo": ("how_long;a/gps;a/_gps_latitude;a/_gps_longitude\n9;2.05 45.32 0 0;2.05;45.32", HERE),
    "ODK geopoint": ("name,answer\nA,2.05 45.32 12 4.5", HERE),
    "order by header": ('name,Lat/Long\nA,"2.05, 45.32"', HERE),
    "other order by header": ("name,lonlat\nA,45.32 2.05", HERE),
    "order by values": ('name,location\nA,"(2.05, 145.32)"', [145.32, 2.05]),
    "order by letters": ("name,where\nA,77°02'24\"W 12°03'S", LIMA),
    "order by flag": ('name,location\nA,"2.05, 45.32"', HERE, "--order", "lat,lon"),
    "hemispheres in headers": ("name,Latitude (S),Longitude (W)\nA,12.05,77.04", LIMA),
    "in Spanish": ("name,Latitud Sur,Longitud Oeste\nA,12.05,77.04", LIMA),
    "and already signed": ("name,Latitude (S),Longitude (W)\nA,-12.05,-77.04", LIMA),
    "a header that explains signs": ("lat (S negative),lon (W negative)\n2.05,45.32", HERE),
    "hemispheres in columns": ("lat,N/S,lon,E/W\n12.05,S,77.04,W", LIMA),
    "in named columns": ("gps_lat,gps_lon,lat_dir,lon_dir\n12.05,77.04,South,West", LIMA),
    "after both": ("lat,lon,NS,EW\n12.05,77.04,S,W", LIMA),
    "EXIF": ("GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef\n12.05,S,77.04,W", LIMA),
    "UTM with a band": ("Easting,Northing,Zone,Band\n257000,9857000,37,M", GRID_SOUTH),
    "hemispheres by flag": ("lat,lon\n12.05,77.04", LIMA, "--hemisphere", "SW"),
    "split": ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec\n-12,3,0,-77,2,24", LIMA),
    "letters for units": ("lat,lon\n12d03m00s S,77-02-24W", LIMA),
    "DDMM": ("lat,lon\n0030N,00045E", [0.75, 0.5]),
    "DDMMSS": ("lat,lon\n120300S,0770224W", LIMA),
    "NMEA": ("lat,ns,lon,ew\n1203.000,S,07702.400,W", LIMA),
    "DDMM in one cell": ("name,coordinates\nA,0030N 00045E", [0.75, 0.5]),
    "DDMM by header": ("lat (DDMM),lon (DDDMM)\n0030,00045", [0.75, 0.5]),
    "DDMMSS by flag": ("lat,lon\n-120300,-770224", LIMA, "--degrees", "ddmmss"),
    "Russian": ("имя,Широта,Долгота\nA,2.05,45.32", HERE),
    "German": ("Name;Breitengrad;Längengrad\nA;2,05;45,32 O", HERE),
    "Arabic": ("name,خط العرض,خط الطول\nA,2.05,45.32", HERE),
    "MGRS": ("name,MGRS\nA,38NNH3559026590", GRID),
    "MGRS with spaces": ("name,ref\nA,38N NH 35590 26590", GRID),
    "UTM in one cell": ("name,UTM\nA,38N 535590mE 226590mN", GRID),
    "UTM in columns": ("zone,easting,northing\n37M,257000,9857000", GRID_SOUTH),
    "UTM zone in a header": ("Easting (UTM 37S),Northing (UTM 37S)\n257000,9857000", GRID_SOUTH),
    "UTM by flag": ("UTM Zone,UTM_E,UTM_N\n38,535590,226590", GRID, "--hemisphere", "N"),
}


@pytest.mark.parametrize("case", POINTS)
def test_a_point_however_it_is_written(load, case):
    text, point, *flags = POINTS[case]
    done = load(text, *flags)
    assert done.returncode == 0, done.stderr
    (feature,) = done.features
    assert feature["geometry"]["coordinates"] == pytest.approx(point, abs=1e-5)


def test_odk_shapes_keep_their_cell(load):
    ring = "1 2 0 0; 1 3 0 0; 2 3 0 0; 1 2 0 0"
    done = load(f"name,geometry\na,2.05 45.32 12 4.5\nb,\nc,1.5 2 0 0;3 4 0 0;\nd,{ring}\n")
    assert [each["geometry"] for each in done.features] == [
        {"type": "Point", "coordinates": HERE},
        None,
        {"type": "LineString", "coordinates": [[2, 1.5], [4, 3]]},
        {"type": "Polygon", "coordinates": [[[2, 1], [3, 1], [3, 2], [2, 1]]]},
    ]
    assert done.features[0]["properties"]["geometry"] == "2.05 45.32 12 4.5"


@pytest.mark.parametrize(
    "text", ["Name,Breite,Länge\nA,2.5,4", "name,choices\nA,1 2 3 4", 'name,location\nA,"1,5"']
)
def test_what_only_resembles_coordinates_is_left_alone(load, text):
    assert [each["geometry"] for each in load(text).features] == [None]


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ('name,location\nA,"2.05, 45.32"', "--order"),
        ("lat,lon\n0030,00045", "--degrees"),
        ("lat (S),lon\n1,1\n-1,1", "--hemisphere"),
        ("lat,ns,lon\n1,S,1\n2,S,1\n3,x,1", "line 4: 'x' is not the hemisphere"),
        ("lat,lon\n1N,1O", "--hemisphere"),
        ("zone,x,y\n38S,535590,4000000", "--hemisphere"),
        ("gps_a,gps_b\n1.5 2 0 0,3.5 4 0 0", "--coordinates"),
    ],
)
def test_an_ambiguous_table_names_the_flag(load, text, flag):
    done = load(text)
    assert done.returncode == 1 and flag in done.stderr


HEADER = "id,name,lon,lat,people\n"
A, B, C = "1,a,45.5,2.25,1200\n", "2,b,45.25,2.5,90\n", "3,c,-17.5,-14.5,10\n"
ASIDES = {
    "tags": ("#id,#loc+name,#geo+lon,#geo+lat,#affected\n" + A + B + C, "tags", "line 2"),
    "total": (A + B + C + "Total,,73.25,-9.75,1300\n", "totals", "line 5"),
    "stale total": (A + B + C + "Total,,90.75,4.75,1290\n", "totals", "line 5"),
    "dashes for units": (",,-,-,-\n" + A + B + C, "units", "line 2"),
    "total first": (",Итого,,,1300\n" + A + B + C, "totals", "line 2"),
    "no label": (A + B + C + ",,73.25,-9.75,1300\n", "totals", "line 5"),
    "subtotals": (
        A + B + ',East total,,,"1,290"\n' + C + ",West total,,,10\nGrand Total,,,,1300\n",
        "totals",
        "lines 4, 6, 7",
    ),
    "notes": (A + B + C + "\nAll figures are rough estimates\nSource: us\n", "notes", "lines 6, 7"),
    "header again": (A + HEADER + B + C, "header", "line 3"),
}


@pytest.mark.parametrize(
    ("case", "suffix"), [*((case, "csv") for case in ASIDES), ("tags", "xlsx"), ("total", "ods")]
)
def test_a_row_that_is_not_data_is_left_out_and_named(load, case, suffix):
    rows, what, where = ASIDES[case]
    done = load(HEADER + rows, suffix=suffix)
    assert [(each["id"], each["properties"]["people"]) for each in done.features] == [
        (1, 1200),
        (2, 90),
        (3, 10),
    ]
    where = where if suffix == "csv" else where.replace("line", "row")
    assert f"{what}, and left out: {where} " in done.stdout


def test_tags_are_not_data_in_a_table_without_coordinates(load):
    done = load("District,People\n#adm2+name,#affected+ind\nNorth,1200\n")
    assert [each["properties"] for each in done.features] == [{"District": "North", "People": 1200}]


def test_a_fuel_station_named_total_is_data(load):
    assert len(load("name,lon,lat,pumps\na,1,1,2\nb,2,3,2\nTotal,9,9,4\n").features) == 3


def test_all_rows_keeps_a_total(load):
    assert len(load(HEADER + ASIDES["total"][0], "--all-rows").features) == 4


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("lat,N/S,lon,E/W\n18,N,72,W\n18,N,72,\n18,N,-72,E\n", "2 coordinates have an empty"),
        ("name,lat,lon,n\nA,2.1,45.123,5\nB,2.2,4", "may be cut short: line 3"),
        ('n,lat,lon,note\nA,2,45,"pump\nB,3,45,ok\nC,4,45,pipe 4"\n', "stray quote: line 2"),
    ],
)
def test_what_may_be_a_slip_has_a_line_in_the_summary(load, text, warning):
    assert warning in load(text).stdout
    clean = load('lat,N/S,lon,E/W,note\n18,N,72,W,"one, and\ntwo"').stdout
    assert not any(words in clean for words in ["have an empty", "cut short", "stray"])
