"""Runs the OGC's test suite for OGC API - Features against an origin and a gateway on loopback.

It fetches the suite with Maven, unless CAIRN_ETS_JAR names its all-in-one jar. It fails if a test
fails, or if none passes. docs/conformance.md says what the suite covers.
"""

import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

from lab.network import CAIRN, DATA, Lab, cairn

SUITE, VERSION = "ets-ogcapi-features10", "1.9"
OUTPUT = CAIRN.parent / "conformance"
CITIES = Path("/usr/share/libtimezonemap/ui/cities15000.txt")
CITY_COLUMNS = (
    "id,name,ascii_name,other_names,latitude,longitude,class,code,country,other_countries,"
    "admin1,admin2,admin3,admin4,population,elevation,ground,time_zone,modified"
)
# Polygons and lines, if the test data has them.
SHAPES = {
    "countries": DATA / "ne_110m_admin_0_countries.json",
    "rivers": DATA / "ne_50m_rivers_lake_centerlines.json",
}
PATIENCE_S = 1800


def fetch_suite() -> Path:
    jar = Path(os.environ.get("CAIRN_ETS_JAR") or OUTPUT / f"{SUITE}-{VERSION}-aio.jar")
    if not jar.exists() and not os.environ.get("CAIRN_ETS_JAR"):
        artifact = f"org.opengis.cite:{SUITE}:{VERSION}:jar:aio"
        print(f"Installing with Maven into {OUTPUT}: {artifact}", flush=True)
        flags = [f"-Dartifact={artifact}", f"-DoutputDirectory={OUTPUT}"]
        subprocess.run(["mvn", "--quiet", "--batch-mode", "dependency:copy", *flags], check=False)
    if not jar.exists():
        sys.exit(f"conformance: {jar} is missing; CAIRN_ETS_JAR can name another copy of the suite")
    return jar


def make_store(store: Path) -> None:
    cairn("import", CITIES, "--store", store, "--layer", "cities", "--columns", CITY_COLUMNS)
    for layer, source in SHAPES.items():
        if source.exists():
            cairn("import", source, "--store", store, "--layer", layer)


def run_suite(jar: Path, url: str, directory: Path) -> Path:
    """Returns the file of results."""
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir(parents=True)
    properties = ElementTree.Element("properties", version="1.0")
    for key, value in {"iut": f"{url}/", "noofcollections": "-1"}.items():
        ElementTree.SubElement(properties, "entry", key=key).text = value
    arguments, log = directory / "arguments.xml", directory / "suite.log"
    ElementTree.ElementTree(properties).write(arguments)
    with log.open("w") as out:
        command = ["java", "-jar", str(jar), "--outputDir", str(directory), str(arguments)]
        subprocess.run(command, stdout=out, stderr=out, timeout=PATIENCE_S, check=False)
    results = next(directory.rglob("testng-results.xml"), None)
    if not results:
        sys.exit(f"conformance: the suite gave no results; see {log}")
    return results


def report(name: str, results: Path) -> bool:
    """Prints the counts, and the reason for each skip and failure. Returns whether it passed."""
    counts: Counter[str] = Counter()
    reasons: Counter[tuple[str, str, str]] = Counter()
    for method in ElementTree.parse(results).iter("test-method"):
        status = method.get("status", "FAIL")
        if method.get("is-config") != "true" or status == "FAIL":
            counts[status] += 1
        if status != "PASS":
            reason = " ".join(method.findtext("exception/message", "").split())
            reasons[status, method.get("name", ""), reason[:200]] += 1
    print(f"{name}: {counts['PASS']} passed, {counts['FAIL']} failed, {counts['SKIP']} skipped")
    for (status, test, reason), count in sorted(reasons.items()):
        print(f"  {status} {test} ({count}): {reason}")
    return counts["PASS"] > 0 and not counts["FAIL"]


def main() -> int:
    jar = fetch_suite()
    with Lab() as lab:
        store = lab.directory / "maps.cairn"
        make_store(store)
        origin = lab.origin(store)
        nodes = {"gateway": lab.proxy(origin), "origin": origin}
        passed = [
            report(name, run_suite(jar, node.url, OUTPUT / name)) for name, node in nodes.items()
        ]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
