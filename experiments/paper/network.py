"""The paper's claims on Figure 3 and Table 4.

The one-node runs model the links with no speed-up, so they estimate what the hosts measure.
"""

import math
import statistics
from dataclasses import replace

from plot.results import Results, Run

from .evidence import Evidence, Finding, final, listed, short
from .plan import HOSTS, ON_HOSTS

PAPERS_CHANGE = {"dingo": 50, "giant": 64, "disco": -17, "inexact-dane": -18, "aide": -19}
PAPERS_CHANGE |= {"sync-sgd": -80}
"""Table 4: the percentage by which the network changes the iterations in an hour."""


def modelled(found: Evidence, label: str | None = None) -> list[Run]:
    return [
        replace(run, column="Modelled", trace=run.trace | {"seconds": run.trace["network_seconds"]})
        for run in found.runs("figure3", label)
    ]


def measured(found: Evidence, label: str | None = None) -> list[Run]:
    runs = found.runs(ON_HOSTS, label) if ON_HOSTS in found.results else []
    return [replace(run, column=f"Measured on {HOSTS} hosts") for run in runs]


def figure3(found: Evidence) -> Results:
    return replace(found.results["figure3"], x="seconds", runs=measured(found) + modelled(found))


def seconds_each(runs: list[Run]) -> float:
    return sum(final(run, "seconds") for run in runs) / sum(final(run, "iteration") for run in runs)


def on_machines(found: Evidence, label: str) -> float:
    """An iteration's seconds if each host had this machine's cores to itself."""
    shared = seconds_each(measured(found, label) or modelled(found, label))
    return shared - (1 - 1 / HOSTS) * seconds_each(found.runs("figure3", label))


def change(found: Evidence, label: str) -> float:
    return seconds_each(found.runs("figure3", label)) / on_machines(found, label) - 1


def iterations_table(found: Evidence) -> list[list[str]]:
    titles = ["One node", "Hosts, measured", "Hosts, modelled", "Five machines, estimated"]
    table = [["", *titles, "Change", "The paper's change"]]
    for label, stated in PAPERS_CHANGE.items():
        alone = found.runs("figure3", label)
        rates = [
            f"{3600 / seconds_each(runs):,.0f}" if runs else "not run"
            for runs in (alone, measured(found, label), modelled(found, label))
        ]
        rates.append(f"{3600 / on_machines(found, label):,.0f}")
        table.append([alone[0].caption, *rates, f"{change(found, label):+.0%}", f"{stated:+}%"])
    return table


def competitive(found: Evidence) -> Finding:
    runs = {label: measured(found, label) or modelled(found, label) for label in PAPERS_CHANGE}
    budget = found.results["figure3"].x_max or math.inf

    def reached(label: str, column: str) -> float:
        """A last iteration overshoots the budget, and DiSCO's by far."""
        traces = [run.trace for run in runs[label]]
        return statistics.median(float(t[column][t["seconds"] <= budget][-1]) for t in traces)

    ends = {label: reached(label, "objective") for label in runs}
    values = listed(f"{f:.3f} for {runs[label][0].caption}" for label, f in ends.items())
    dingo, giant = (short(reached(label, "gradient_norm")) for label in ("dingo", "giant"))
    return Finding(
        "Over a wide-area network DINGO is competitive, and all second-order methods beat SGD",
        f"Within the time {'on the hosts' if measured(found) else 'of the model'}, `f` gets to "
        f"{values}. DINGO's gradient norm gets to {dingo}, and GIANT's to {giant}",
        [
            ends["dingo"] < 1.01 * min(ends.values()),
            *(f < ends["sync-sgd"] for label, f in ends.items() if label != "sync-sgd"),
        ],
    )


def more_iterations(found: Evidence) -> Finding:
    gains = {label: change(found, label) > 0 for label in PAPERS_CHANGE}
    names = [found.runs("figure3", label)[0].caption for label, more in gains.items() if more]
    return Finding(
        "DINGO and GIANT complete more iterations over the network than on one node, and the "
        "others fewer",
        "On five machines, we estimate "
        + (f"more for {listed(names)} alone" if names else "fewer for all"),
        [gains["dingo"], gains["giant"], sum(gains.values()) == gains["dingo"] + gains["giant"]],
    )


CLAIMS = (competitive, more_iterations)
