"""The demo shows what it says, and leaves nothing behind."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from lab.network import ROOT

pytestmark = pytest.mark.usefixtures("root")


@pytest.mark.parametrize("interrupt_at", [None, "1. Cold"])
def test_the_demo_runs_and_cleans_up(tmp_path, interrupt_at):
    lines = []
    with subprocess.Popen(
        [ROOT / "tools" / "demo.sh"],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path), "KEEP": ""},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        for line in demo.stdout:
            lines.append(line)
            if interrupt_at and line.startswith(interrupt_at):
                os.killpg(demo.pid, signal.SIGINT)
    assert demo.returncode == (130 if interrupt_at else 0)
    assert not list(tmp_path.iterdir())
    assert not list(Path("/run/netns").glob(f"cairn-demo-{demo.pid}-*"))
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
    if not interrupt_at:
        output = "".join(lines)
        sources = re.findall(r"(\d+) from neighbors, (\d+) from the origin", output)
        assert [(peers != "0", origin != "0") for peers, origin in sources] == [
            (False, True),
            *[(True, False)] * 3,
        ]
        assert "23461 features written" in output and output.count("INCOMPLETE") == 1
        assert "signature" in output
        assert 'gateway 1 shows "Bridge down", marked as pending' in output
        assert 'the origin shows "Bridge down"\n' in output and "is applied" in output
