"""Brute-force answers from the source files, by GEOS and GeographicLib."""

import csv
import json

import numpy as np
from geographiclib.geodesic import Geodesic
from shapely.geometry import LineString, Point, box, shape

RADIUS_M = 6371008.8
SPHERE = Geodesic(RADIUS_M, 0)
PIECE_DEGREES = 0.25
# No point of a piece is farther than this from both of its ends.
PIECE_REACH_M = PIECE_DEGREES * 111200
TOLERANCE_M = 0.002


def key_of(feature):
    """Tells features apart with no help from the ids that the importer gives them."""
    geometry = feature["geometry"] and shape(feature["geometry"]).wkb
    return feature["properties"].get("icao") or (json.dumps(feature["properties"]), geometry)


def rough_metres(lon, lat, lons, lats):
    """Only narrows the search; GeographicLib gives the distances that count."""
    lat, lats, turn = np.radians(lat), np.radians(lats), np.radians(lons - lon)
    east = np.cos(lats) * np.sin(turn)
    north = np.cos(lat) * np.sin(lats) - np.sin(lat) * np.cos(lats) * np.cos(turn)
    up = np.sin(lat) * np.sin(lats) + np.cos(lat) * np.cos(lats) * np.cos(turn)
    return RADIUS_M * np.arctan2(np.hypot(east, north), up)


def pieces_of(geometry):
    """Rows of lon, lat, lon, lat. An edge is straight in those, as RFC 7946 has it."""
    if geometry.geom_type == "Point":
        return [geometry.coords[0] * 2]
    lines = geometry.boundary if "Polygon" in geometry.geom_type else geometry
    rows = []
    for line in getattr(lines, "geoms", [lines]):
        corners = np.array(line.coords)
        for start, end in zip(corners, corners[1:], strict=False):
            count = int(np.abs(end - start).max() / PIECE_DEGREES) + 1
            stops = start + np.outer(np.arange(count + 1) / count, end - start)
            rows.extend(np.hstack([stops[:-1], stops[1:]]))
    return rows


def rectangle(west, south, east, north):
    if (west, south) == (east, north):
        return Point(west, south)
    if west == east or south == north:
        return LineString([(west, south), (east, north)])
    return box(west, south, east, north)


class Oracle:
    def __init__(self, features, key=key_of):
        features = [feature for feature in features if feature["geometry"]]
        self.keys = [key(feature) for feature in features]
        self.shapes = [shape(feature["geometry"]) for feature in features]
        pieces = [pieces_of(each) for each in self.shapes]
        self.pieces = np.array([piece for some in pieces for piece in some])
        self.starts = np.cumsum([0] + [len(some) for some in pieces])
        self.bounds = np.array([each.bounds for each in self.shapes])
        self.is_points = len(self.pieces) == len(self.shapes)

    @classmethod
    def of_file(cls, path, key=key_of):
        with path.open(encoding="utf-8") as file:
            if path.suffix != ".csv":
                return cls(json.load(file)["features"], key)
            points = [
                {
                    "properties": row,
                    "geometry": {
                        "type": "Point",
                        "coordinates": [float(row["lon"]), float(row["lat"])],
                    },
                }
                for row in csv.DictReader(file)
            ]
            return cls(points, key)

    def _meeting(self, west, south, east, north):
        low, high = self.bounds[:, :2], self.bounds[:, 2:]
        close = np.flatnonzero(((low <= (east, north)) & (high >= (west, south))).all(axis=1))
        area = rectangle(west, south, east, north)
        return {index for index in close if self.shapes[index].intersects(area)}

    def window(self, west, south, east, north):
        sides = [(west, east)] if west <= east else [(west, 180), (-180, east)]
        return {self.keys[i] for low, high in sides for i in self._meeting(low, south, high, north)}

    def _foot(self, lon, lat, pieces):
        low, high = np.zeros(len(pieces)), np.ones(len(pieces))

        def at(share):
            return pieces[:, :2] + share[:, None] * (pieces[:, 2:] - pieces[:, :2])

        for _ in range(0 if self.is_points else 9):
            shares = np.linspace(low, high, 17)
            places = pieces[:, :2] + shares[:, :, None] * (pieces[:, 2:] - pieces[:, :2])
            best = rough_metres(lon, lat, places[..., 0], places[..., 1]).argmin(axis=0)
            columns = np.arange(len(pieces))
            low = shares[np.maximum(best - 1, 0), columns]
            high = shares[np.minimum(best + 1, 16), columns]
        feet = at(low)
        return feet[rough_metres(lon, lat, feet[:, 0], feet[:, 1]).argmin()]

    def distances(self, lon, lat, count, radius_m=np.inf):
        """By key, for the nearest `count` within the radius, and for any close behind them."""
        reach_m = 1 if self.is_points else PIECE_REACH_M
        to_piece = rough_metres(lon, lat, self.pieces[:, 0], self.pieces[:, 1])
        if not self.is_points:
            to_ends = rough_metres(lon, lat, self.pieces[:, 2], self.pieces[:, 3])
            to_piece = np.minimum(to_piece, to_ends)
        to_feature = np.minimum.reduceat(to_piece, self.starts[:-1])
        last = min(count, len(to_feature)) - 1
        enough_m = min(np.partition(to_feature, last)[last], radius_m) + reach_m
        found = {}
        for index in np.flatnonzero(to_feature <= enough_m):
            own = slice(self.starts[index], self.starts[index + 1])
            close = self.pieces[own][to_piece[own] <= to_feature[index] + reach_m]
            foot_lon, foot_lat = self._foot(lon, lat, close)
            found[self.keys[index]] = SPHERE.Inverse(lat, lon, foot_lat, foot_lon)["s12"]
        return found | {self.keys[index]: 0 for index in self._meeting(lon, lat, lon, lat)}

    def check_window(self, features, *bbox):
        keys = [key_of(feature) for feature in features]
        assert len(keys) == len(set(keys)), bbox
        assert set(keys) == self.window(*bbox), bbox

    def check_nearest(self, features, lon, lat, count, radius_m=np.inf):
        query = (lon, lat, count, radius_m)
        truth = self.distances(*query)
        order = [(feature["distance_m"], feature["id"]) for feature in features]
        assert order == sorted(set(order)) and len(order) <= count, query
        for feature in features:
            assert abs(feature["distance_m"] - truth.pop(key_of(feature))) <= TOLERANCE_M, query
            assert feature["distance_m"] <= radius_m, query
        bound_m = order[-1][0] if len(order) == count else radius_m
        assert all(metres >= bound_m - TOLERANCE_M for metres in truth.values()), query
