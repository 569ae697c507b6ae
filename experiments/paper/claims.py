"""The paper's claims on Figures 1 and 2, each with what the traces show."""

from collections import Counter

import numpy as np
from plot.results import Run

from .evidence import FLOAT32_FLOOR, Evidence, Finding, final, listed, median, short, span

SETS = {"figure1": "CIFAR-10", "figure2": "MNIST", "figure2-letters": "Letters"}
THETAS = ("1e-4", "1", "100")


def rises(run: Run) -> list[float]:
    """The gradient norms that a step did not lower."""
    norms = run.trace["gradient_norm"]
    return list(norms[:-1][~(np.diff(norms) < 0)])


def lowers_the_norm(found: Evidence) -> Finding:
    runs = [run for name in found.results for run in found.runs(name) if run.method == "dingo"]
    steps = sum(run.trace["iteration"].size - 1 for run in runs)
    raised = [norm for run in runs for norm in rises(run)]
    here = f"It does in all {steps:,} steps of {len(runs)} runs"
    if raised:
        here += f", apart from {len(raised)} at a norm of {short(max(raised))} or less"
    holds = [max(rises(run), default=0) < FLOAT32_FLOOR for run in runs]
    return Finding("DINGO lowers the gradient norm at every step", here, holds)


def fewest_rounds(found: Evidence) -> Finding:
    def leader(runs: dict[str, Run]) -> Run:
        return min(runs.values(), key=lambda run: np.nan_to_num(final(run, "gradient_norm"), nan=9))

    leaders = {data: [leader(runs) for runs in found.contests(name)] for name, data in SETS.items()}
    wins = {data: [run.method == "dingo" for run in runs] for data, runs in leaders.items()}
    here = "It ends with the least gradient norm in these comparisons: " + listed(
        f"{sum(won)} of {len(won)} on {data}" for data, won in wins.items()
    )
    if others := {run.caption for runs in leaders.values() for run in runs} - {"DINGO"}:
        here += f". Otherwise {listed(sorted(others))} does"
    return Finding("DINGO needs the fewest rounds", here, sum(wins.values(), []))


def disco_ignores_workers(found: Evidence) -> Finding:
    ends = {
        SETS[name]: [final(run, "objective") for run in found.runs(name, "disco")]
        for name in ("figure1", "figure2")
    }
    here = "With every number of workers, its last `f` is " + listed(
        f"{span(f, '{:.3f}'.format)} on {data}" for data, f in ends.items()
    )
    holds = [max(f) < 1.01 * min(f) for f in ends.values()]
    return Finding("DiSCO does not depend on the number of workers", here, holds)


def disco_leads(found: Evidence, workers: int) -> list[bool]:
    return [
        min(("dingo", "giant", "disco"), key=lambda name: final(runs[name], "objective")) == "disco"
        for runs in found.contests("figure1", workers)
    ]


def objectives(found: Evidence, workers: int) -> str:
    disco, dingo, giant = (
        median(found.runs("figure1", label, workers), "objective")
        for label in ("disco", "dingo", "giant")
    )
    return f"{disco:.3f} against {dingo:.3f} and {giant:.3f}"


def disco_is_poor(found: Evidence) -> Finding:
    counts = (10, 100, 1000)
    here = "Its last `f`, against DINGO's and GIANT's, is " + "; ".join(
        f"{objectives(found, workers)} with {workers:,}" for workers in counts
    )
    holds = [not leads for workers in counts for leads in disco_leads(found, workers)]
    return Finding("DiSCO does poorly with 10, 100 and 1,000 workers", here, holds)


def disco_wins_on_many(found: Evidence) -> Finding:
    disco, dingo = (
        short(median(found.runs("figure1", label, 10000), "gradient_norm"))
        for label in ("disco", "dingo")
    )
    here = (
        f"Its last `f` is {objectives(found, 10000)}. "
        f"Its last gradient norm is {disco}, against DINGO's {dingo}"
    )
    claim = "DiSCO beats DINGO and GIANT with 10,000 workers"
    return Finding(claim, here, disco_leads(found, 10000))


def with_theta(found: Evidence, theta: str) -> list[Run]:
    return found.runs("figure2-theta", f"dingo-theta-{theta}")


def steps_with(found: Evidence, theta: str, column: str) -> list[float]:
    """Apart from those near the floor, where rounding may decide a case."""
    return [
        value
        for run in with_theta(found, theta)
        for value in run.trace[column][1:][run.trace["gradient_norm"][:-1] > FLOAT32_FLOOR]
    ]


def for_each_theta(values: list[str]) -> str:
    return listed(
        f"{value} for theta = {theta}" for value, theta in zip(values, THETAS, strict=True)
    )


def cases_follow_theta(found: Evidence) -> Finding:
    seen = [sorted({int(case) for case in steps_with(found, theta, "case")}) for theta in THETAS]
    names = [f"Case{'s' * (len(cases) > 1)} {listed(cases)}" for cases in seen]
    return Finding(
        "With theta = 1e-4, every iteration is Case 1; with 1, Cases 1 and 3; with 100, Case 3",
        f"We see {for_each_theta(names)}",
        [cases == wanted for cases, wanted in zip(seen, ([1], [1, 3], [3]), strict=True)],
    )


def small_theta_is_faster(found: Evidence) -> Finding:
    norms = [median(with_theta(found, theta), "gradient_norm") for theta in THETAS]
    return Finding(
        "A small theta lowers the gradient norm much faster",
        f"The norm ends at {for_each_theta([short(norm) for norm in norms])}",
        [10 * norms[0] < norm for norm in norms[1:]],
    )


def objective_ignores_theta(found: Evidence) -> Finding:
    ends = [median(with_theta(found, theta), "objective") for theta in THETAS]
    here = f"It ends at {for_each_theta([f'{f:.3g}' for f in ends])}"
    return Finding(
        "The objective converges alike for all three", here, [max(ends) < 1.1 * min(ends)]
    )


def whole_steps(found: Evidence) -> Finding:
    usual = [float(np.median(steps_with(found, theta, "step_size"))) for theta in THETAS]
    here = f"Its median is {for_each_theta([short(size) for size in usual])}"
    holds = [size == 1 for size in usual[1:]]
    return Finding("The step size stays 1 for theta = 1 and 100", here, holds)


def rounds_in_an_iteration(found: Evidence) -> Finding:
    def counted(label: str) -> Counter[int]:
        runs = [run for name in SETS for run in found.runs(name, label)]
        return Counter(int(count) for run in runs for count in np.diff(run.trace["rounds"]))

    stated = {"giant": 6, "disco": 2 + 2 * 50, "inexact-dane": 4, "aide": 4}
    usual = {label: counted(label).most_common(1)[0][0] for label in stated}
    dingo = counted("dingo")
    names = {run.label: run.caption for run in found.runs("figure1")}
    beyond = sum(times for count, times in dingo.items() if count > 8)
    return Finding(
        "Rounds in an iteration: DINGO at most 8, GIANT 6, DiSCO 2 and 2 for each CG step, "
        "InexactDANE and AIDE 4",
        f"We usually count {listed(f'{usual[label]} for {names[label]}' for label in stated)}. "
        f"DINGO usually takes {dingo.most_common(1)[0][0]}, and more than 8 in {beyond} of "
        f"{dingo.total():,} iterations. Its most is {max(dingo)}",
        [max(dingo) <= 8, *(usual[label] == count for label, count in stated.items())],
    )


CLAIMS = (
    lowers_the_norm,
    fewest_rounds,
    disco_ignores_workers,
    disco_is_poor,
    disco_wins_on_many,
    cases_follow_theta,
    small_theta_is_faster,
    objective_ignores_theta,
    whole_steps,
    rounds_in_an_iteration,
)
