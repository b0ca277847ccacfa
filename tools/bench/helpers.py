"""What helpers save: one simulated scheme, run with them and with `--lambda 0`."""

import json

from bench.load import judge
from lab.network import Lab, cairn

SEEDS = 5


def origin_share(*flags: object) -> float:
    report = cairn("sim", "secc", "--scheme", "default", "--seeds", SEEDS, "--json", *flags)
    return float(json.loads(report)["schemes"]["default"]["hit_origin"])


def run(_lab: Lab) -> bool:
    print(f"The share of result features that come from an origin, over {SEEDS} seeds")
    print(f"  with --lambda 0: {origin_share('--lambda', 0):.2f}")
    return judge("with helpers", origin_share(), 0.15)
