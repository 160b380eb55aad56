"""The other papers' headline fits, as whole processes on two ranks."""

from cases import AbsentDataError, find_case
from measuring import describe_machine, measure, median_of, print_table, set_flags

QUICK_PMMH = {"pmmh.proposal": "auto", "filter.look_ahead": "auto", "filter.particles": 512}
FITS = {
    "Austria, nested filter, 600 × 600 particles, 776 days": ("run", "austria/nested.toml", {}),
    "New Zealand, PMMH to convergence": ("pmmh", "new-zealand/simple.toml", {}),
    **{
        f"New Zealand's weekday model, PMMH to convergence, seed {seed}": (
            "pmmh",
            "new-zealand/weekday.toml",
            QUICK_PMMH | {"filter.seed": seed},
        )
        for seed in (2, 3, 4)
    },
    "UK, switching Rt, 20,000 particles": ("run", "uk/switching.toml", {}),
    "UK, with backward smoothing": ("run", "uk/switching.toml", {"filter.smoother": "backward"}),
}


def main() -> None:
    print(f"{describe_machine()}\n")
    rows = []
    for label, (verb, name, overrides) in FITS.items():
        try:
            command = verb, find_case(name), "-o", "OUT", "--ranks", 2, *set_flags(overrides)
        except AbsentDataError as reason:
            print(f"Skipped {label}: {reason}")
            continue
        run = measure(*command)
        if "Compiling" in run.messages or run.seconds < 20:
            run = median_of(3, *command)
        label += "" if run.summary.get("converged", True) else " (not reached)"
        rows.append([label, f"{run.seconds:.1f}", f"{run.megabytes:.0f}"])
    print_table(["Fit", "Seconds", "MB a rank"], rows)


if __name__ == "__main__":
    main()
