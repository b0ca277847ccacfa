"""A layer that is awkward to filter, and GDAL's answers about it, from a file or from a gateway."""

import csv
import json
import subprocess
from datetime import date, timedelta

NAMES = [
    "Helsinki",
    "helsinki",
    "HELSINGBORG",
    "Hämeenlinna",
    "HÄMEENLINNA",
    "Ähtäri",
    "O'Hare",
    'The "Old" Mill',
    "a_b",
    "50% & more+",
    "C:\\maps",
    "東京",
    None,
]


def day(number):
    return (date(2020, 1, 1) + timedelta(number)).isoformat()


def site(n):
    properties = {
        "n": n,
        "code": f"EF{n:03}",
        "name": NAMES[n % len(NAMES)],
        "depth": None if n % 7 == 3 else n % 20 / 2 - 1.5,
        "opened": None if n % 11 == 5 else day(n % 30),
        "closed": day(60 - n % 40),
        "seen": None if n % 9 == 4 else f"{day(n % 10)}T{n % 24:02}:30:00Z",
        "dry": n % 3 == 0,
        "väki määrä": None if n % 5 == 2 else n % 8,
        "state": ["open", "shut"][n % 2],
        "limit": n % 4,
    }
    geometry = {"type": "Point", "coordinates": [n % 16, n // 16]}
    return {"type": "Feature", "id": n, "geometry": geometry, "properties": properties}


SITES = [site(n) for n in range(240)]

# GDAL sends these whole.
SENT_BY_GDAL = [
    "code = 'EF007'",
    "code = 'ef007'",
    "name = 'Hämeenlinna'",
    "name <> 'helsinki'",
    "name = 'O''Hare' OR name = 'The \"Old\" Mill' OR name = '東京' OR name = '50% & more+'",
    "name > 'helsingborg' AND name < 'P'",
    "name LIKE 'Hel%'",
    "name LIKE '%\\m%'",
    "name ILIKE 'hel%'",
    "name IS NULL",
    "depth IS NOT NULL",
    "name NOT LIKE 'Hel%'",
    "n NOT BETWEEN 2 AND 5",
    "depth > 2.5 AND depth < 5",
    "depth BETWEEN -1 AND 0",
    "opened > '2020-01-05'",
    "closed < '2020-01-25' OR closed = '2020/02/20'",
    "opened >= '2020-01-05' AND closed < '2020-02-10'",
    "closed < '2020-02-05T10:30:00'",
    '"väki määrä" <= 2 OR "väki määrä" IS NULL',
    '"limit" = 3',
]
# It tests some or all of these itself.
KEPT_BY_GDAL = [
    "seen > '2020-01-05T10:30:00Z'",
    "seen > '2020-01-05 10:30:00' AND closed < '2020-02-10'",
    "name IN ('Ähtäri', 'C:\\maps') AND n < 100",
    "n NOT IN (1, 2, 3) AND dry = 1",
    "(NOT (depth > 2 AND n IN (8, 9, 10))) OR 0=1",
]
# It would get other rows for these.
REFUSED_TO_GDAL = ["NOT (depth > 2 AND n IN (8, 9, 10))", "name = 'C:\\maps'"]


def write_sites(directory):
    path = directory / "sites.json"
    path.write_text(json.dumps({"type": "FeatureCollection", "name": "sites", "features": SITES}))
    return path


def gdal_rows(source, where, program="ogr2ogr", environment=None):
    """The `n` of each row, and what GDAL said if it failed."""
    words = [program, "-f", "CSV", "/vsistdout/", source, "sites", "-where", where]
    done = subprocess.run(words, capture_output=True, text=True, env=environment, timeout=300)
    rows = sorted(int(row["n"]) for row in csv.DictReader(done.stdout.splitlines()))
    return rows, done.stderr if done.returncode else None
