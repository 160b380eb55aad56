"""Fit the four papers' cases, print the tables of docs/validation.md and draw its figure.

Finished fits are kept under out/validation, so a second call only redraws.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure
from measuring import ROOT, case, print_table, set_flags

from smcmpi.parallel.launch import usable_cores

OUT = ROOT / "out" / "validation"
FIGURE = ROOT / "docs" / "figures" / "validation.png"

HOSPITAL_ONLY = {"streams.tests.enabled": "false"}
# Each Norway fit's config, and the paper's log-likelihood with both streams and without the tests.
NORWAY = {
    "autoregressive": ("norway", -3008.7, -1221.1),
    "random walk": ("random_walk", -3028.2, -1252.2),
    "piecewise": ("piecewise", -3020.7, -1230.7),
}
# Steyn's posterior means of sigma and the dispersion.
NEW_ZEALAND = {
    "simple": ("0.24", ""),
    "imports": ("0.18", "0.014"),
    "naive": ("", "0.073"),
    "weekday": ("0.074", "0.011"),
    "weekly": ("0.070", "0.008"),
}
UK_PERIODS = {
    ("2020-09-10", "2020-10-10"): 1.30,
    ("2020-11-05", "2020-11-18"): 0.84,
    ("2020-12-05", "2020-12-20"): 1.29,
    ("2021-01-10", "2021-02-10"): 0.82,
}
EXACT = {"rt.sigma": 0.24, "filter.particles": 200_000}


def fit(name: str, overrides: dict[str, Any] | None = None, command: str = "run") -> Path:
    flags = set_flags(overrides or {})
    out = OUT / "_".join([command, name.replace("/", "_"), *flags[1::2]])
    arguments = [command, case(f"{name}.toml"), "-o", out, "--ranks", usable_cores(), *flags]
    if not (out / "summary.json").exists() or summary(out)["status"] != "done":
        program = [sys.executable, "-m", "smcmpi", *map(str, arguments)]
        subprocess.run(program, check=True, stdout=subprocess.DEVNULL)
    return out


def summary(out: Path) -> dict[str, Any]:
    return json.loads((out / "summary.json").read_text())


def results(out: Path) -> xr.Dataset:
    return xr.load_dataset(out / "results.nc")


def median(out: Path, name: str = "Rt") -> pd.Series:
    return results(out)[name].sel(quantile=0.5).to_series()[: summary(out)["last_data_date"]]


def reference(name: str, column: str) -> pd.Series:
    return pd.read_csv(case(name), index_col="date", parse_dates=True)[column]


def log_gap(ours: pd.Series, theirs: pd.Series) -> str:
    return f"{np.abs(np.log(ours / theirs)).mean():.3f}"


def parameter(out: Path, name: str, statistic: str = "q500") -> str:
    found = summary(out)["parameters"].get(name)
    return f"{found[statistic]:.3g}" if found else ""


def log_likelihood(out: Path, places: int = 1) -> str:
    return f"{summary(out)['log_likelihood']:.{places}f}"


def norway_rows() -> Iterator[list[object]]:
    for process, (name, both, hospital) in NORWAY.items():
        for streams, overrides, paper in (
            ("both", {}, both),
            ("hospital", HOSPITAL_ONLY, hospital),
        ):
            out = fit(f"norway/{name}", overrides)
            learned = parameter(out, "rt.a"), parameter(out, "rt.sigma")
            yield [process, streams, log_likelihood(out), paper, *learned]


def comparison_rows() -> Iterator[list[object]]:
    independent = reference("norway/expected_rt.csv", "q500")
    gap = log_gap(median(fit("norway/norway")), independent)
    yield ["Norway", "gap in log median Rt", gap, "0.04 between two runs"]

    exact = reference("new-zealand/expected_rt_exact.csv", "smoothed_q500")[10:]
    simple = fit("new-zealand/simple", EXACT)
    backward = fit(
        "new-zealand/simple", EXACT | {"filter.particles": 20_000, "filter.smoother": "backward"}
    )
    yield ["NZ simple", "log-likelihood", log_likelihood(simple, 2), "-209.44, exact"]
    for smoother, out in (("lag", simple), ("backward", backward)):
        yield [
            "NZ simple",
            f"gap in log median Rt, {smoother} smoother",
            log_gap(median(out), exact),
            "0, exact",
        ]

    fixed = {"rt.sigma": 0.07, "streams.cases.dispersion": 0.075, "filter.particles": 20_000}
    yield [
        "NZ naive",
        "log-likelihood",
        log_likelihood(fit("new-zealand/naive", fixed), 2),
        "-649.96, sd 0.1",
    ]
    fixed = {"rt.sigma": 0.16, "streams.cases.dispersion": 0.015, "filter.particles": 50_000}
    imports = fit("new-zealand/imports", fixed)
    yield ["NZ imports", "log-likelihood", log_likelihood(imports), "-178.7"]
    chance = float(results(imports)["prob_elimination"][-1])
    yield ["NZ imports", "chance of elimination", f"{chance:.2f}", "0.92; the paper has 0.843"]

    uk = fit("uk/switching")
    yield ["UK", "log-likelihood", log_likelihood(uk), "-1899.8"]
    for (first, last), expected in UK_PERIODS.items():
        yield [
            "UK",
            f"median Rt, {first} to {last}",
            f"{median(uk)[first:last].mean():.2f}",
            f"{expected:.2f}",
        ]

    austria = fit("austria/nested")
    re = median(austria, "Re")["2020-06-01":]
    correlation = re.corr(reference("austria/official_r_eff.csv", "r_eff"))
    yield ["Austria", "correlation of Re with the official series", f"{correlation:.2f}", "0.91"]
    yield [
        "Austria",
        "peak of Re",
        f"{re.max():.1f} on {re.idxmax():%Y-%m-%d}",
        "2.1 on 2022-01-04",
    ]
    learned = f"{parameter(austria, 'rt.sigma')}, {parameter(austria, 'rt.a')}"
    yield ["Austria", "final `rt.sigma`, `rt.a`", learned, "0.10, 0.95"]


def posterior_rows() -> Iterator[list[object]]:
    for name, (sigma, dispersion) in NEW_ZEALAND.items():
        out = fit(f"new-zealand/{name}", command="pmmh")
        means = [parameter(out, key, "mean") for key in ("rt.sigma", "streams.cases.dispersion")]
        found = summary(out)
        converged = "yes" if found["converged"] else "no"
        yield [name, means[0], sigma, means[1], dispersion, found["draws"], converged]


def draw_panel(axes: Axes, title: str, out: Path, name: str, others: dict[str, pd.Series]) -> None:
    ours = median(out, name)
    band = results(out)[name].sel(quantile=[0.025, 0.975], date=ours.index).to_numpy()
    axes.fill_between(ours.index, *band.T, color="C0", alpha=0.2, linewidth=0)
    axes.plot(ours, color="C0", label="smcmpi: median and 95% interval")
    for label, series in others.items():
        axes.plot(series.reindex(ours.index), color="C1", linewidth=0.9, label=label)
    axes.axhline(1, color="0.5", linewidth=0.6)
    axes.set(title=title, ylabel=name, ylim=(0, 1.4 * ours.max()))
    axes.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(DateFormatter("%b %Y"))
    axes.legend(frameon=False, fontsize="small", loc="upper right")


def draw_figure() -> None:
    figure = Figure(figsize=(12, 7), layout="constrained")
    norway, new_zealand, uk, austria = figure.subplots(2, 2).flat
    independent = {"independent implementation": reference("norway/expected_rt.csv", "q500")}
    draw_panel(norway, "Norway (Storvik et al. 2022)", fit("norway/norway"), "Rt", independent)
    exact = {"exact": reference("new-zealand/expected_rt_exact.csv", "smoothed_q500")}
    draw_panel(
        new_zealand, "New Zealand (Steyn 2024)", fit("new-zealand/simple", EXACT), "Rt", exact
    )
    draw_panel(uk, "United Kingdom (Yang et al. 2020)", fit("uk/switching"), "Rt", {})
    official = {"AGES and TU Graz (CC BY 4.0)": reference("austria/official_r_eff.csv", "r_eff")}
    draw_panel(austria, "Austria (Colaneri et al.)", fit("austria/nested"), "Re", official)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=100)


if __name__ == "__main__":
    header = ["Rt process", "Streams", "Log-likelihood", "Paper", "`rt.a`", "`rt.sigma`"]
    print_table(header, list(norway_rows()))
    print_table(["Case", "Quantity", "smcmpi", "Reference"], list(comparison_rows()))
    header = ["Model", "σ", "Paper", "Dispersion", "Paper", "Draws a chain", "Converged"]
    print_table(header, list(posterior_rows()))
    draw_figure()
