"""Makes the VM's store, and the questions with their answers. Emulation would take minutes."""

import csv
import json
import random
from pathlib import Path

from lab.network import ROOT, cairn
from oracle import Oracle

CITIES = Path("/usr/share/libtimezonemap/ui/cities15000.txt")
OUT = ROOT / "build" / "vm"

rows = [line.split("\t") for line in CITIES.read_text(encoding="utf-8").rstrip("\n").split("\n")]
OUT.mkdir(parents=True, exist_ok=True)
with (OUT / "cities.csv").open("w", encoding="utf-8") as file:
    csv.writer(file).writerows(
        [("id", "name", "lon", "lat")] + [(*r[:2], r[5], r[4]) for r in rows]
    )
for old in OUT.glob("cities.cairn*"):
    old.unlink()
cairn("import", OUT / "cities.csv", "--store", OUT / "cities.cairn")

oracle = Oracle.of_file(OUT / "cities.csv", key=lambda feature: int(feature["properties"]["id"]))
rng, places, questions = random.Random(1), [], []
while len(places) < 40:
    lon, lat = map(float, rng.choice(oracle.pieces)[:2])
    # Far enough apart that no question's answer is in another's.
    if abs(lon) < 170 and all(max(abs(lon - x), abs(lat - y)) > 8 for x, y in places):
        places.append((lon, lat))
for number, (lon, lat) in enumerate(places):
    if number % 2:
        metres = oracle.distances(lon, lat, 3)
        ids = sorted(metres, key=lambda each: (round(metres[each], 3), each))[:3]
        questions.append({"query": f"near={lon},{lat}&limit=3", "ids": ids})
    else:
        box = (lon - 1, lat - 1, lon + 1, lat + 1)
        query = f"bbox={','.join(map(str, box))}&limit=10000"
        questions.append({"query": query, "ids": sorted(oracle.window(*box))})
(OUT / "questions.json").write_text(json.dumps(questions))
