"""What headroom, the path limits and an early move cost in energy and buy in service.

One period of kuiper_churn and the windows on either side, with Poisson arrivals.
"""

import satemu
from benchmarks.report import print_table
from satemu.studies.cells import figures

BASE = {"duration_s": 1260, "allocation.policy": "optimal", "traffic.arrivals": "poisson"}
SETTINGS = [
    *({"power.headroom": headroom} for headroom in (0, 0.02, 0.2)),
    *({"allocation.min_path_bps": floor_bps} for floor_bps in (0, 1e6)),
    *({"allocation.max_paths": most} for most in (3, 1)),
    {"allocation.lead_s": 0.5},
    {"topology.groups_per_plane": 4},
    {"topology.groups_per_plane": 4, "allocation.lead_s": 0.5},
]


def row(label, overrides, unit_j=None):
    found = figures(satemu.run(satemu.load_scenario("kuiper_churn", BASE | overrides)))
    return found["energy_j"], {
        "setting": label,
        "energy": f"{found['energy_j'] / (unit_j or found['energy_j']):.3f}",
        "FVR": f"{found['fvr']:.2%}",
        "mean delay, ms": f"{found['delay_mean_ms']:,.0f}",
        "worst p99, ms": f"{found['delay_p99_worst_ms']:,.0f}",
        "reordered": f"{found['reordered']:.0%}",
        "`queue_full`": f"{found['dropped_queue_full']:,}",
        "`link_down`": f"{found['dropped_link_down']:,}",
    }


if __name__ == "__main__":
    default_j, first = row("defaults", {})
    labels = [
        ", ".join(f"`{k.split('.')[1]} = {v:g}`" for k, v in keys.items()) for keys in SETTINGS
    ]
    print_table([first, *(row(*each, default_j)[1] for each in zip(labels, SETTINGS, strict=True))])
