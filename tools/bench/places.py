"""Sets of points, and queries at random places whose answers a k-d tree gives."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from lab.network import DATA, cairn

METRES_A_DEGREE = 6371008.8 * np.pi / 180
# Redis rounds positions and has an Earth of its own, so nothing lies this near an edge.
MARGIN = 0.002


@dataclass
class Place:
    lon: float
    lat: float
    reach: float  # half the side of its window, in degrees
    radius_m: float  # to the tenth nearest
    ids: dict[str, set[str]]  # by the kind of query

    @property
    def window(self) -> list[float]:
        return [round(at + side * self.reach, 6) for side in (-1, 1) for at in (self.lon, self.lat)]


def on_sphere(points: Any) -> Any:
    lon, lat = np.radians(points).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


class Points:
    """A CSV file with the columns lon, lat and the one named, imported as the layer `points`."""

    def __init__(self, source: Path, id_column: str, directory: Path) -> None:
        self.store = directory / f"{source.stem}.cairn"
        cairn("import", source, "--store", self.store, "--id", id_column, "--layer", "points")
        with source.open(encoding="utf-8") as file:
            rows = [(row[id_column], row["lon"], row["lat"]) for row in csv.DictReader(file)]
        self.ids = [row[0] for row in rows]
        self.points = np.array([row[1:] for row in rows], dtype=float)

    def places(self, count: int) -> list[Place]:
        """Each is near some point, and its window holds 8 to 12."""
        flat, round_ = cKDTree(self.points), cKDTree(on_sphere(self.points))
        rng, found = np.random.default_rng(1), list[Place]()
        while len(found) < count:
            near = self.points[rng.integers(len(self.ids))]
            spacing = flat.query(near, 10)[0][-1]
            at = (near + rng.uniform(-spacing, spacing, 2)).round(5)
            size = rng.integers(8, 13)
            reaches, inside = flat.query(at, size + 1, p=np.inf)
            chords, nearest = round_.query(on_sphere(at), 11)
            reach = (reaches[-1] + reaches[-2]) / 2
            # Redis measures a box in metres, so its sides are not quite meridians.
            skew = np.tan(np.radians(abs(at[1]) + reach)) * np.radians(reach)
            if (
                abs(at[0]) + 3 * reach < 180
                and abs(at[1]) + 3 * reach < 80
                and reaches[-1] - reach > (MARGIN + skew) * reach + 1e-5
                and chords[10] - chords[9] > MARGIN * chords[9] + 2e-7
            ):
                radius_m = np.degrees(2 * np.arcsin(chords[9] / 2)) * METRES_A_DEGREE
                ids = {"window": inside[:-1], "nearest": nearest[:-1]}
                named = {kind: {self.ids[each] for each in ids[kind]} for kind in ids}
                found.append(
                    Place(float(at[0]), float(at[1]), float(reach), float(radius_m), named)
                )
        return found


def airports(directory: Path) -> Points:
    return Points(DATA / "airports.csv", "icao", directory)


def generated(directory: Path, count: int) -> Points:
    """Evenly spread, with properties of about an airport's length."""
    rng, source = np.random.default_rng(count), directory / f"points{count}.csv"
    with source.open("w") as file:
        file.write("id,lon,lat,name,depth,note\n")
        for number, (lon, lat) in enumerate(rng.uniform(0, 40, (count, 2))):
            note = rng.bytes(60).hex()
            file.write(f"{number},{lon:.6f},{lat:.6f},Well {number},{number % 300},x{note}\n")
    return Points(source, "id", directory)


def feature_ids(body: bytes) -> set[str]:
    return {str(feature["id"]) for feature in json.loads(body)["features"]}
