#pragma once

#include <ATen/ATen.h>

#include "dingo/solvers/cg.h"
#include "tests/support/scripted_method.h"

namespace dingo::testing {

/// Puts into the state what the same task gives when it goes to each worker in turn, "each", and to
/// all at once, "all". The point is sent only once.
inline Script probe_one_worker(Cluster& cluster) {
  const Task task = cluster.add_task([](Workers& workers, const Message& in) {
    const auto newton = [](LocalProblem& local) {
      cg(local, local.given(0), local.result(0), {3, 0}, local.workspace());
    };
    const Message here = workers.value_and_gradient();
    const Message along = workers.along(in[0], std::vector{0.5}, true);
    return message(
        {here.vectors, along.vectors, workers.hessian_products(in.vectors),
         workers.batch_gradient(0.5, 0), workers.solve({.given = in.vectors, .solve = newton})},
        {here.numbers[0], along.numbers[0]});
  });
  return [&cluster, task](State& state) {
    const Message request = message({at::ones_like(state.w)});
    const auto flat = [](const Message& reply) {
      return at::cat({reply.vectors.flatten(), at::tensor(reply.numbers, at::kDouble)});
    };
    cluster.move_to(state.w + 0.25);
    Tensors each;
    for (std::int64_t worker = cluster.size() - 1; worker > 1; --worker) {
      each.push_back(flat(cluster.exchange_with(worker, task, request)));
    }
    state.tensors["all"] = flat(cluster.exchange(task, request));
    for (const std::int64_t worker : {1, 0}) {
      each.push_back(flat(cluster.exchange_with(worker, task, request)));
    }
    state.tensors["each"] = at::stack(each);
    state.w = state.w - state.tensors["all"].narrow(0, 0, state.w.numel()) +
              each[0].narrow(0, 4 * state.w.numel(), state.w.numel());
    return Step{};
  };
}

}  // namespace dingo::testing
