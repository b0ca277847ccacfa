"""Checks the C code's structure, by its #include lines and its built objects' symbols.

Usage: layers.py BUILD, from the top of the source tree. docs/testing.md gives the rules.
"""

import os
import re
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

# The folders that do no I/O, so that the simulator can run them. Lowest first.
CORE = [
    "user/base",
    "user/geo",
    "user/tree",
    "user/filter",
    "user/context",
    "user/sat",
    "user/cache",
    "user/link",
    "user/peers",
    "user/search",
    "user/select",
    "user/join",
    "user/edit",
    "user/changes",
    "user/tile",
    "user/policy",
    "user/mesh",
    "user/web",
    "user/http",
    "user/api",
    "user/routes",
]
# A folder may use itself and those before it. One that does not exist is passed over.
ORDER = [
    "include",
    "bpf",
    *CORE,
    "user/store",
    "user/indexes",
    "user/shelf",
    "user/io",
    "user/cli",
    "user/commands",
    "tools/values",
    "tools/coordinates",
    "tools/import",
    "tools/bench",
    "tools/sim",
    "tools/scenarios",
]
MAX_CYCLE_FILES = 8
MAX_FOLDER_FILES = 24
INCLUDE_PATH = [Path("include"), Path("user"), Path("tools")]

# All that the core may take from outside the project. Listing what is allowed, not what is
# forbidden, means that no way of reaching a file, a clock or entropy can be overlooked.
PURE = [
    # What compilers and sanitizers add.
    r"_GLOBAL_OFFSET_TABLE_|__stack_chk_\w+|__cpu_model|__(asan|ubsan|aeabi|aarch64)_\w+",
    r"__(popcount|clz|ctz|u?div|u?mod|mul)[sdt]i[23]",
    # The C library.
    r"malloc|calloc|realloc|reallocarray|free|qsort(_r)?|bsearch|abort|__errno_location",
    r"mem(r?chr|cmp|cpy|mem|move|set)|bcmp|stpcpy|str(n?(len|cmp|casecmp|cpy|dup)|r?chr|str|c?spn)",
    r"(__isoc23_)?strto(d|u?ll?)|v?snprintf|__ctype_\w+_loc|to(lower|upper)",
    r"gmtime_r|timegm|strftime|inet_(ntop|pton)",
    r"(a?(sin|cos|tan)h?|sincos|atan2|exp2?|log(2|10|1p)?|pow|sqrt|cbrt|hypot|ldexp|frexp)f?",
    r"(fabs|fma|fmax|fmin|fmod|remainder|floor|ceil|trunc|l{0,2}(round|rint)|nextafter)f?",
    # libsodium, without the functions that make up a key or a nonce.
    r"crypto_(generichash|shorthash|hash_sha256|verify)\w*|crypto_aead_\w+_(en|de)crypt",
    r"crypto_(kx|sign)_seed_keypair|crypto_kx_\w+_session_keys|crypto_kdf_derive_from_key",
    r"crypto_sign_(verify_)?detached|sodium_(memzero|memcmp|bin2\w+|\w+2bin)",
    # Compression and parsing, in memory.
    r"ZSTD_\w+|(de|in)flate\w*|crc32|llhttp_\w+|json_tokener_\w+|utf8proc_\w+",
    r"json_object_(get|put|is|new|array|object)(_\w+)?",
]


@dataclass(frozen=True)
class Use:
    user: Path
    used: Path
    how: str


def folder_of(file: Path) -> str:
    return file.parent.as_posix()


def rank_of(file: Path) -> int:
    return ORDER.index(folder_of(file))


def c_files(*tops: str) -> list[Path]:
    return sorted(file for top in tops for file in Path(top).rglob("*.[ch]"))


def read_includes(files: list[Path]) -> Iterator[Use]:
    """Those of the project's own files."""
    for file in files:
        for name in re.findall(r'^\s*#\s*include\s*["<]([^">]+)', file.read_text(), re.MULTILINE):
            places = (Path(os.path.relpath(at / name)) for at in [file.parent, *INCLUDE_PATH])
            if header := next((place for place in places if place.is_file()), None):
                yield Use(file, header, "includes")


def read_symbols(sources: list[Path], build: Path) -> tuple[list[Use], list[tuple[Path, str]]]:
    """Returns the uses of one source by another, and the symbols that no source defines."""
    source_of = {str(build / source.with_suffix(".o")): source for source in sources}
    listing = subprocess.run(
        ["nm", "--portability", "--print-file-name", "--extern-only", *source_of],
        stdout=subprocess.PIPE,
        text=True,
    )
    if listing.returncode:
        sys.exit("layers: cannot read every object; 'make layers' builds them")
    definers: dict[str, list[Path]] = defaultdict(list)
    wanted = []
    for line in listing.stdout.splitlines():
        name, _, entry = line.rpartition(": ")
        symbol, kind, *_ = entry.split()
        if kind in "Uvw":
            wanted.append((source_of[name], symbol))
        else:
            definers[symbol].append(source_of[name])

    uses, foreign = [], []
    for source, symbol in wanted:
        # Two programs may each define a name. A file gets the one in its own folder.
        beside = [each for each in definers[symbol] if each.parent == source.parent]
        if candidates := beside or definers[symbol]:
            uses.append(Use(source, min(candidates, key=rank_of), f"uses {symbol} of"))
        else:
            foreign.append((source, symbol))
    return uses, foreign


def unlisted_folders(files: list[Path]) -> Iterator[str]:
    for folder in sorted({folder_of(file) for file in files} - set(ORDER)):
        yield f"{folder}: this folder has no place in the order; add it to tools/layers.py"


def crowded_folders(files: list[Path]) -> Iterator[str]:
    for folder, count in Counter(folder_of(file) for file in files if file.suffix == ".c").items():
        if count > MAX_FOLDER_FILES:
            yield f"{folder}: {count} .c files, and the most is {MAX_FOLDER_FILES}; split it"


def upward_uses(uses: list[Use]) -> Iterator[str]:
    for use in uses:
        if folder_of(use.used) not in ORDER[: rank_of(use.user) + 1]:
            yield f"{use.user}: {use.how} {use.used}, which is in a higher folder"


def exposed_internals(includes: list[Use]) -> Iterator[str]:
    for use in includes:
        if not use.used.name.endswith("_internal.h"):
            continue
        if use.user.parent != use.used.parent:
            yield f"{use.user}: includes {use.used}, which is internal to its folder"
        elif use.user.suffix == ".h" and not use.user.name.endswith("_internal.h"):
            yield f"{use.user}: includes {use.used}, and so makes it public"


def large_cycles(calls: list[Use]) -> Iterator[str]:
    """A cycle is a set of files of which each reaches every other."""
    callees: dict[Path, set[Path]] = defaultdict(set)
    for call in calls:
        callees[call.user].add(call.used)

    def reached_from(start: Path) -> set[Path]:
        reached, pending = {start}, [start]
        while pending:
            new = callees[pending.pop()] - reached
            reached |= new
            pending += new
        return reached

    reach = {file: reached_from(file) for file in {call.user for call in calls}}
    cycles = {
        tuple(sorted(str(other) for other in reached if file in reach.get(other, ())))
        for file, reached in reach.items()
    }
    for cycle in sorted(cycles):
        if len(cycle) > MAX_CYCLE_FILES:
            yield (
                f"{len(cycle)} files form a call cycle, and the most is {MAX_CYCLE_FILES}: "
                + " ".join(cycle)
            )


def impure_calls(foreign: list[tuple[Path, str]]) -> Iterator[str]:
    for source, symbol in foreign:
        # _FORTIFY_SOURCE turns memcpy into __memcpy_chk, and so on.
        name = re.sub(r"^__(\w+)_chk$", r"\1", symbol)
        if folder_of(source) in CORE and not any(re.fullmatch(pure, name) for pure in PURE):
            yield (
                f"{source}: uses {name}, but the core may use no I/O, clock or entropy; "
                "if it is none of those, add it to PURE in tools/layers.py"
            )


def violations(build: Path) -> Iterator[str]:
    files = c_files("include", "bpf", "user", "tools")
    listed = [file for file in files if folder_of(file) in ORDER]
    includes = list(read_includes(listed))
    # The BPF program is not linked with the rest.
    linked = [file for file in listed if file.suffix == ".c" and folder_of(file) != "bpf"]
    calls, foreign = read_symbols(linked, build)
    yield from unlisted_folders(files)
    yield from crowded_folders(files)
    yield from upward_uses(includes + calls)
    yield from exposed_internals([*includes, *read_includes(c_files("tests"))])
    yield from large_cycles(calls)
    yield from impure_calls(foreign)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit("\n".join(violations(Path(sys.argv[1]))) or 0)
