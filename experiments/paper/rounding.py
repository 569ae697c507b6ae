"""What rounding does to the runs, and what it must never do."""

from .claims import SETS, rises
from .evidence import FLOAT32_FLOOR, Evidence, final, short, span, workers_of
from .plan import CIFAR_WORKERS


def rounding_table(found: Evidence) -> list[list[str]]:
    columns = [("figure1", workers, "float32") for workers in CIFAR_WORKERS]
    table = [["Workers", "Type", "Seeds", "Spent their rounds", "Rises", "Last gradient norm"]]
    for name, workers, dtype in [*columns, ("float64", 100, "float64")]:
        runs = found.runs(name, "dingo", workers)
        counts = (
            len(runs),
            sum(run.reason == "rounds" for run in runs),
            sum(len(rises(run)) for run in runs),
        )
        norms = span(final(run, "gradient_norm") for run in runs)
        table.append([f"{workers:,}", dtype, *map(str, counts), norms])
    return table


def faults(found: Evidence) -> list[str]:
    """Runs that ended early, or in which DINGO's gradient norm rose, above float32's floor."""
    lines = []
    for name in (*SETS, "figure2-theta", "float64"):
        for run in found.runs(name):
            which = f"{name}, {workers_of(run)} workers, seed {run.entry['seed']}: {run.label}"
            if run.reason != "rounds" and not final(run, "gradient_norm") < FLOAT32_FLOOR:
                lines.append(f"{which} ended early: {run.entry['message']}")
            if run.method == "dingo" and (norm := max(rises(run), default=0)) >= FLOAT32_FLOOR:
                lines.append(f"{which} did not lower a gradient norm of {short(norm)}")
    return lines
