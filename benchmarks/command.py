"""Running satemu as a user does, and reading what it took."""

import json
import subprocess
import sys
import tempfile
import time

# The kernel's own peak for this process: a child's `ru_maxrss` starts from its parent's.
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], file=sys.stderr)"
PROGRAM = f"import sys; from satemu.cli.main import main; status = main(); {PEAK}; exit(status)"


def measured(*arguments: str, environment: dict | None = None) -> dict:
    """The run's summary, with `wall_s` and `peak_mb`."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", PROGRAM, *arguments, "--json", "--quiet", "--out", folder]
        started_s = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
        wall_s = time.perf_counter() - started_s
    return json.loads(done.stdout) | {
        "wall_s": wall_s,
        "peak_mb": int(done.stderr.split()[-1]) / 1e3,
    }
