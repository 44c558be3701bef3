"""TCP beside ns-3's on one chain of links. `--save` keeps ns-3's figures for the tests."""

import itertools
import json
import sys
from pathlib import Path

from benchmarks.loads import chain, with_tcp
from benchmarks.players import NS3_TCP, play_ns3, play_satemu
from benchmarks.report import print_table

EXPECTED = Path(__file__).parents[1] / "tests" / "fixtures" / "ns3_tcp.json"
DURATION_S = 60
TRANSFER_BYTES = 20_000_000  # shared among the flows
# The algorithm, the flows, the RTT in milliseconds and the queue in packets.
CASES = list(itertools.product(NS3_TCP, (1, 4), (40, 120), (20, 200)))


def measure(play, algorithm, flows, rtt_ms, queue_packets):
    """The total goodput of endless flows, and the time until the last of some transfers ends."""
    load = chain(flows, rtt_ms, queue_packets)
    endless = play(with_tcp(load, "", algorithm), DURATION_S)["transfers"]
    sized = play(with_tcp(load, "", algorithm, TRANSFER_BYTES // flows), 200)
    assert all(finished_ns > 0 for _, finished_ns in sized["transfers"])
    return {
        "goodput_bps": 8 * sum(received for received, _ in endless) / DURATION_S,
        "completion_s": max(finished_ns for _, finished_ns in sized["transfers"]) / 1e9,
        "timeouts": sized["timeouts"],
    }


if __name__ == "__main__":
    theirs = [measure(play_ns3, *case) for case in CASES]
    rows = []
    for case, expected in zip(CASES, theirs, strict=True):
        ours, row = (
            measure(play_satemu, *case),
            dict(zip(("TCP", "flows", "RTT, ms", "queue"), case, strict=True)),
        )
        for key, label, unit in (("goodput_bps", "Mbit/s", 1e6), ("completion_s", "s", 1)):
            row[f"ns-3, {label}"] = f"{expected[key] / unit:.2f}"
            row[f"ours, {label}"] = f"{ours[key] / unit:.2f} ({ours[key] / expected[key] - 1:+.1%})"
        rows.append(row | {"their timeouts, ours": f"{expected['timeouts']}, {ours['timeouts']}"})
    print_table(rows)
    if "--save" in sys.argv:
        lines = [
            json.dumps({"case": case} | found) for case, found in zip(CASES, theirs, strict=True)
        ]
        EXPECTED.write_text("[\n" + ",\n".join(lines) + "\n]\n")
