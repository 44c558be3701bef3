"""From the runs of `satemu paper` to its table, its figures and the verdict on each claim."""

from pathlib import Path

import pandas as pd

from planning.costs import VIOLATION_WEIGHT
from satemu.report.plots import grouped_bars, new_figure, save_figure
from satemu.results.csv_text import write_csv
from satemu.studies.paper import BENCHMARKS, SHELLS, WEIGHTINGS

FIGURES = ("figure_4", "figure_5", "figure_6", "figure_7")
TABLES = ("table_2.csv", "claims.csv")
UPPER_LEVEL_CLAIMS = {"grid": 23.6, "geo": 28.2, "capopt": 33.1, "random-search": 8.2}
# A claim holds if our figure is at least this share of the paper's.
HOLDS_FROM = 0.9


def _whole_runs(runs: pd.DataFrame) -> pd.DataFrame:
    whole = runs[runs["part"] == "whole"]
    alpha, beta = (whole["weighting"].map({k: w[i] for k, w in WEIGHTINGS.items()}) for i in (0, 1))
    total = alpha * whole["energy"] + beta * whole["switching"]
    return whole.assign(total=total, objective=total + VIOLATION_WEIGHT * whole["fvr"])


def reweighted(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs, each with its total and objective under the weighting that it stands for."""
    runs = runs.copy()
    runs.update(_whole_runs(runs)[["total", "objective"]])
    return runs


def table_2(runs: pd.DataFrame) -> pd.DataFrame:
    """Means over the traffic draws. SatFlow is `satflow-u` with `satflow-l`."""
    groups = _whole_runs(runs).groupby(["shell", "weighting", "topology", "allocation"], sort=False)
    return groups[["energy", "switching", "total", "fvr", "objective"]].mean().reset_index()


def _undropped_energy(runs: pd.DataFrame) -> pd.DataFrame:
    """Figure 4's energy by allocation policy, in the draws where none leaves traffic unserved."""
    rows = runs[runs["part"] == "figure 4"]
    by_policy = rows.pivot(index=["shell", "flows", "seed"], columns="allocation")
    return by_policy["energy_j"][(by_policy["fvr"] < 1e-6).all(axis=1)].astype(float)


def claims(runs: pd.DataFrame) -> pd.DataFrame:
    table = table_2(runs).set_index(["shell", "weighting"])
    distributed = table[table["allocation"] == "satflow-l"]
    satflow = distributed[distributed["topology"] == "satflow-u"]
    benchmarks = table[table["allocation"] != "satflow-l"]
    fixed = benchmarks[benchmarks["allocation"] == "sp-f"]
    energy_j = _undropped_energy(runs).groupby(["shell", "flows"]).mean()
    rows = [
        ("Total cost below SP-F, at most, %", 89.4, 100 * (1 - satflow.total / fixed.total).max()),
        (
            "FVR below SP-F and SP-D, at most, points",
            21.0,
            100 * (benchmarks.fvr - satflow.fvr).max(),
        ),
        ("SP-F's energy over SP-D's, mean", 3.2, (energy_j["sp-f"] / energy_j["sp-d"]).mean()),
        (
            "SatFlow-L's energy below SP-D's, at most, %",
            21.3,
            100 * (1 - energy_j["satflow-l"] / energy_j["sp-d"]).max(),
        ),
    ]
    for name in BENCHMARKS:
        below = 1 - satflow.total / distributed[distributed["topology"] == name].total
        claim = f"SatFlow-U's total cost below {name}, mean, %"
        rows.append((claim, UPPER_LEVEL_CLAIMS[name], 100 * below.mean()))
    found = pd.DataFrame(rows, columns=["claim", "paper", "ours"])
    holds = found["ours"] >= HOLDS_FROM * found["paper"]
    return found.assign(holds=holds.map({True: "yes", False: "no"}).where(found["ours"].notna()))


def _plot_lower_level(runs: pd.DataFrame, folder: Path, suffix: str) -> None:
    energy = _undropped_energy(runs).stack().rename("value").reset_index()
    energy = energy.assign(value=energy["value"] / 1e3, flows=energy["flows"].astype(int))
    violation = runs[runs["part"] == "figure 5"].assign(value=100 * runs["fvr"])
    for name, rows, group, label in (
        ("figure_4", energy, "flows", "energy in one period, kJ"),
        ("figure_5", violation, "level", "flow violation, %"),
    ):
        figure, axes = new_figure(len(SHELLS), len(SHELLS))
        for panel, shell in zip(axes, SHELLS, strict=True):
            panel.set(title=shell, xlabel="flows" if group == "flows" else "traffic")
            if len(own := rows[rows["shell"] == shell]):
                grouped_bars(
                    panel, own.sort_values("allocation", kind="stable"), group, "allocation", label
                )
        save_figure(figure, folder / f"{name}.{suffix}")


def _plot_upper_level(runs: pd.DataFrame, folder: Path, suffix: str) -> None:
    whole = _whole_runs(runs).query("allocation == 'satflow-l'")
    for name, weighting in zip(FIGURES[2:], WEIGHTINGS, strict=True):
        figure, axes = new_figure(3, 3)
        figure.suptitle(f"{weighting.capitalize()}, with SatFlow-L")
        rows = whole[whole["weighting"] == weighting]
        for panel, cost in zip(axes, ("energy", "switching", "total"), strict=True):
            grouped_bars(panel, rows.assign(value=rows[cost]), "shell", "topology", f"{cost} cost")
        save_figure(figure, folder / f"{name}.{suffix}")


def write_evaluation(runs: pd.DataFrame, folder: Path, image_format: str) -> None:
    write_csv(table_2(runs), folder / "table_2.csv")
    write_csv(claims(runs), folder / "claims.csv")
    _plot_lower_level(runs, folder, image_format)
    _plot_upper_level(runs, folder, image_format)
