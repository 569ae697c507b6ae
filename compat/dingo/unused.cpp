// Released functions that the product no longer calls.

#include <ATen/ATen.h>

#include <algorithm>

#include "dingo/cluster/channel.h"
#include "dingo/cluster/exchange.h"
#include "dingo/cluster/observer.h"
#include "dingo/derivatives/chunks/chunked_backend.h"
#include "dingo/inspect/probes.h"
#include "dingo/problem/check.h"
#include "dingo/problem/summands.h"

namespace dingo {

Message Channel::call_one(int rank, std::int64_t handler, const Message& request) {
  std::vector<std::optional<Request>> by_rank(exchange_->ranks());
  by_rank.at(rank) = Request::of(handler, request);
  return exchange_->call(by_rank).message();
}

std::vector<Message> Channel::call_each(std::int64_t handler, const Message& request) {
  std::vector<Message> replies(exchange_->ranks());
  for (int rank = 0; rank < exchange_->ranks(); ++rank) {
    replies[rank] = call_one(rank, handler, request);
  }
  return replies;
}

Observation Observer::glance(const at::Tensor& w) {
  return ask(w, Wanted::known, {});
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the signature is released.
std::unique_ptr<Derivatives> blockwise_derivatives(std::unique_ptr<BlockLoss> loss, Shards shards,
                                                   at::ScalarType dtype,
                                                   std::int64_t memory_budget) {
  return std::make_unique<ChunkedBackend>(std::move(loss), shards, dtype, memory_budget);
}

void require_deterministic(Model& model, const at::Tensor& x, const at::Tensor& targets) {
  if (x.size(0) > 0) {
    const Fact<bool> mean =
        try_model(model, x.slice(0, 0, checked_rows), targets.slice(0, 0, checked_rows));
    if (mean.value == false) {
      throw InputError(mean.how);
    }
  }
}

CheckResult check_quickly(const Problem& problem) {
  CheckResult worst = judged("", 0, 0, "");
  try {
    for (const CheckResult& result : check_problem(problem, true)) {
      worst = result.passed || worst.name == second_derivative_check ? worst : result;
    }
  } catch (const InputError&) {
    return worst;  // The start may lie on the edge of the model's domain.
  }
  return worst;
}

}  // namespace dingo
