"""Each rule of `make layers` passes and fails on small trees that are really compiled."""

import itertools
import os
import subprocess
import sys

import pytest

from lab.network import ROOT


@pytest.fixture
def check(tmp_path):
    """Writes and compiles the files, and returns the complaints."""

    def checked(files, compiled=True):
        files = {"user/base/base.c": "int base(void) { return 1; }"} | files
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        for name in files:
            if compiled and name.endswith(".c"):
                target = (tmp_path / "build" / name).with_suffix(".o")
                target.parent.mkdir(parents=True, exist_ok=True)
                flags = ["-O2", "-D_FORTIFY_SOURCE=2", "-w", "-Iuser", "-Itools", "-c"]
                subprocess.run(["gcc", *flags, name, "-o", target], cwd=tmp_path, check=True)
        command = [sys.executable, ROOT / "tools" / "layers.py", "build"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == bool(done.stderr)
        return done.stderr.splitlines()

    return checked


def function(name, callee):
    return f"int {callee}(void); int {name}(void) {{ return {callee}() + 1; }}"


def ring(folder, size):
    name = folder.replace("/", "_")
    return {
        f"{folder}/f{at}.c": function(f"{name}{at}", f"{name}{(at + 1) % size}")
        for at in range(size)
    }


def test_a_folder_may_use_itself_and_those_below(check):
    assert not check(
        {
            "user/base/base.h": "",
            "user/geo/a.c": '#include "base/base.h"\n' + function("a", "base"),
            "user/geo/b.c": function("b", "a"),
            "tools/sim/c.c": function("c", "b"),
        }
    )


def test_a_call_upward_is_found_with_no_include(check):
    files = {"user/geo/a.c": function("a", "b"), "user/tree/b.c": function("b", "base")}
    assert check(files) == ["user/geo/a.c: uses b of user/tree/b.c, which is in a higher folder"]


@pytest.mark.parametrize("name", ['"tree/b.h"', "<tree/b.h>", '"../tree/b.h"'])
def test_an_include_upward_is_found_with_no_call(check, name):
    assert check({"user/geo/a.h": f"#include {name}", "user/tree/b.h": ""}) == [
        "user/geo/a.h: includes user/tree/b.h, which is in a higher folder"
    ]


def test_each_folder_is_above_the_one_before(check):
    names = (
        "base geo tree filter context sat cache link peers search join edit tile policy mesh "
        "web http api store io cli"
    )
    folders = ["include", *(f"user/{name}" for name in names.split()), "tools/import"]
    files, expected = {}, []
    for low, high in itertools.pairwise(folders):
        files[f"{high}/down.h"] = f'#include "{os.path.relpath(low, high)}/up.h"'
        files[f"{low}/up.h"] = f'#include "{os.path.relpath(high, low)}/down.h"'
        expected.append(f"{low}/up.h: includes {high}/down.h, which is in a higher folder")
    assert sorted(check(files)) == sorted(expected)


def test_two_programs_may_define_one_name(check):
    assert not check(
        {
            f"tools/{program}/{name}.c": function(name, callee)
            for program in ("import", "sim")
            for name, callee in [("start", "load"), ("load", "base")]
        }
    )


def test_a_cycle_may_have_eight_files_and_not_nine(check):
    # A file that only calls into a cycle is no part of it.
    caller = {"user/geo/caller.c": function("caller", "user_geo0")}
    (complaint,) = check(ring("user/geo", 8) | caller | ring("user/tree", 9))
    assert complaint.startswith("9 files form a call cycle")
    assert complaint.split(": ")[1].split() == list(ring("user/tree", 9))


def test_a_folder_may_have_24_sources_and_not_25(check):
    assert not check({f"user/geo/f{at}.c": "" for at in range(24)} | {"user/geo/f.h": ""})
    assert check({"user/geo/more.c": ""}) == ["user/geo: 25 .c files, and the most is 24; split it"]


@pytest.mark.parametrize(
    ("user", "verdict"),
    [
        ("user/link/a.c", None),
        ("user/link/b_internal.h", None),
        ("user/link/a.h", "and so makes it public"),
        ("user/mesh/b_internal.h", "which is internal to its folder"),
        ("tools/sim/a.c", "which is internal to its folder"),
        ("tests/unit/a.c", "which is internal to its folder"),
    ],
)
def test_an_internal_header_stays_in_its_folder(check, user, verdict):
    complaints = check({"user/link/a_internal.h": "", user: '#include "link/a_internal.h"'})
    assert complaints == [f"{user}: includes user/link/a_internal.h, {verdict}"] * bool(verdict)


@pytest.mark.parametrize(
    "call",
    [
        'printf("%d", n)',
        "socket(n, n, n)",
        "time(0)",
        "clock_gettime(n, 0)",
        "getrandom(0, n, 0)",
        "crypto_kx_keypair(0, 0)",
        "json_object_from_file(0)",
    ],
)
def test_only_the_core_is_kept_from_the_world_outside(check, call):
    text = f"#include <stdio.h>\nint f(int n) {{ return {call}; }}"
    (complaint,) = check({"user/mesh/a.c": text, "user/io/a.c": text})
    assert complaint.startswith(f"user/mesh/a.c: uses {call.split('(')[0]}, but the core")


def test_the_core_may_compute(check):
    body = 'char s[9]; snprintf(s, n, "%f", sin(n)); return strlen(s);'
    headers = "".join(f"#include <{name}.h>\n" for name in ("math", "stdio", "string"))
    assert not check({"user/mesh/a.c": f"{headers}int f(int n) {{ {body} }}"})


@pytest.mark.parametrize("folder", ["user/attic", "user/geo/deeper", "tools/attic"])
def test_an_unlisted_folder_is_an_error(check, folder):
    (complaint,) = check({f"{folder}/a.c": ""})
    assert complaint.startswith(f"{folder}: this folder has no place in the order")


def test_a_source_that_was_not_built_is_not_passed_over(check):
    assert not check({})
    assert "cannot read every object" in check({"user/geo/a.c": ""}, compiled=False)[-1]
