"""Pings from Manila to Dalian, beside the series that Hypatia's own tests expect.

Usage: python -m benchmarks.hypatia_rtt FILE, where FILE has a line `time_ns,rtt_ns` for each step.
"""

import sys
from pathlib import Path

import numpy as np

import satemu
from benchmarks.report import print_table


def errors_ms(expected: Path) -> np.ndarray:
    """Ours less Hypatia's, at each step. NaN where our ping was lost."""
    time_ns, rtt_ns = np.loadtxt(expected, delimiter=",").T
    pings = satemu.run("hypatia_ping").pings
    assert np.allclose(pings.sent_s, time_ns / 1e9)
    return pings.rtt_ms.to_numpy() - rtt_ns / 1e6


if __name__ == "__main__":
    off_ms = np.abs(errors_ms(Path(sys.argv[1])))
    figures = {"steps": len(off_ms), "within 0.1 ms": (off_ms < 0.1).sum()}
    for name, value_ms in (("median", np.nanmedian(off_ms)), ("largest", np.nanmax(off_ms))):
        figures[f"{name} error, ms"] = f"{value_ms:.4f}"
    print_table([figures | {"lost": np.isnan(off_ms).sum()}])
