"""Methods for the tests, as a user would write them."""

import dingo_optim as dingo
import torch


class Everything(dingo.Method):
    """Uses every part of the interface, so that each shows in the iterates."""

    trace_columns = ("kept", "objective_seen")

    def __init__(self, rate=0.1, last=10**9):
        self.rate, self.last = rate, last

    def worker_state(self, d):
        return {"visits": (), "memory": (2, d)}

    def driver_step(self, cluster, state):
        if state.iteration == self.last:
            return dingo.Step(ending="enough", message="it has had enough")
        f, g = cluster.evaluate(state.w)
        chosen = cluster.participants(0.4)
        step, visits, large = cluster.exchange(state.w, self.rate, workers=chosen)
        draws = cluster.exchange(workers=chosen, step=self.draw)
        assert draws == [torch.rand((), generator=cluster.generator("d", i)) for i in chosen]
        state["count"] = state.get("count", 0) + len(range(state.iteration % 2))
        state["order"] = state.get("order", torch.arange(len(g))).roll(state["count"])
        noise = torch.rand(len(g), generator=cluster.generator())[state["order"]] / 1e3
        state.w -= (step + cluster.hessian_product(state.w, g) / 10) / visits + noise
        return dingo.Step(columns={"kept": len(torch.cat(large)), "objective_seen": f})

    def worker_step(self, worker, w, rate):
        memory = worker.state["memory"]
        w -= rate * worker.gradient(w, batch_fraction=0.5)
        memory[1] = worker.hessian_product(w, memory[0]) - worker.hessian(w) @ memory[1]
        memory[0] = worker.gradient(w) / (1 + worker.value(w))
        worker.state["visits"] = worker.state["visits"] + 1
        large = memory[0][memory[0].abs() > 0.05]
        return memory.sum(0), dingo.summed(worker.state["visits"]), dingo.gathered(large)

    def draw(self, worker):
        return dingo.gathered(torch.rand((), generator=worker.generator("d")))
