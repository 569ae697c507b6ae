#include "dingo/cluster/factor_task.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/cluster/rank_workers.h"
#include "dingo/cluster/supervisor.h"
#include "dingo/problem/backends.h"

namespace dingo {
namespace {

/// Each block is compressed on its own, but a factor's blocks go together if they are tiny.
std::vector<Link::Piece> pieces_of(const FactorLayout& layout) {
  constexpr std::int64_t tiny = 16;
  std::vector<Link::Piece> pieces(layout.slopes > 0 ? 1 : 0, {layout.slopes});
  for (const Factor& factor : layout.factors()) {
    if (factor.side == 1 || (factor.side < tiny && factor.blocks() > 1)) {
      pieces.push_back({factor.numbers()});
    } else {
      pieces.insert(pieces.end(), factor.blocks(),
                    {factor.numbers() / factor.blocks(), factor.side});
    }
  }
  return pieces;
}

}  // namespace

FactorTask::FactorTask(Cluster& cluster, std::int64_t rows, std::int64_t side)
    : cluster_(&cluster),
      rows_(rows),
      layout_(layers_of(problem_of(cluster)), problem_of(cluster).model->trainable(), side),
      task_(add_cut_task(cluster, problem_of(cluster).start.scalar_type(), Cut::expansion,
                         [this](Workers& workers, const Message& request) {
                           return answer(workers, static_cast<Factors>(request.numbers[0]));
                         })) {
  link_of(cluster).declare(static_cast<std::int64_t>(task_), pieces_of(layout_));
}

void FactorTask::require_room() const {
  dingo::require_room(problem_of(*cluster_), "the Kronecker factors take",
                      8 * static_cast<double>(layout_.all), "Lower the option block");
}

Message FactorTask::answer(Workers& workers, Factors wanted) {
  Message reply = workers.value_and_gradient();
  if (wanted == Factors::none) {
    return reply;
  }
  const Problem& problem = problem_of(*cluster_);
  if (!sampled_) {
    sampled_.emplace(problem, layout_, rows_);
  }
  const std::optional<std::int64_t> one = RankWorkers::only(workers);
  const std::int64_t first = one.value_or(0);
  const std::int64_t last = !std::isfinite(reply.numbers[0]) ? first  // The point will be refused.
                            : one                            ? first + 1
                                                             : problem.train.workers();
  const FactorSums sums =
      sampled_->at(workers.point(), first, last, wanted == Factors::all,
                   [&](std::int64_t worker) { return cluster_->random("factors", worker); });
  reply.vectors = at::cat({reply[0].to(problem.start.scalar_type()), sums.vector()});
  std::ranges::copy(sums.counts(), std::back_inserter(reply.numbers));
  return reply;
}

FactoredExpansion FactorTask::expand_at(const at::Tensor& w, Factors wanted) {
  cluster_->move_to(w);
  const Message reply = cluster_->exchange(task_, {{}, {static_cast<double>(wanted)}});
  const at::Tensor all = reply.vectors.flatten();
  const at::Tensor factors = all.slice(0, w.numel()).clone();
  for (std::size_t k = 0; k + 1 < reply.numbers.size(); ++k) {
    if (const Factor& a = layout_.layers[k].a;
        a.begin < factors.numel() && reply.numbers[k + 1] > 0) {
      a.triangles(factors).div_(reply.numbers[k + 1]);
    }
  }
  return {reply.numbers[0], all.slice(0, 0, w.numel()).clone(), factors};
}

}  // namespace dingo
