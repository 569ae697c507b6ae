#include "dingo/cluster/residual_tasks.h"

#include <ATen/ATen.h>

#include "dingo/cluster/rank_workers.h"
#include "dingo/cluster/supervisor.h"

namespace dingo {
namespace {

constexpr double probed_share = 0.1;  // Of the step, for the second derivative along it.

std::int64_t count_of(const Workers& workers) {
  return RankWorkers::only(workers) ? 1 : RankWorkers::behind(workers).problem().train.workers();
}

}  // namespace

ResidualTasks::ResidualTasks(Cluster& cluster, GramForm form)
    : cluster_(&cluster),
      form_(form),
      expand_(cluster.add_sums_task(
          at::kDouble, form == GramForm::triangle, Cut::expansion,
          [this](Workers& workers, const Message&) { return expansion_of(workers); })),
      value_(cluster.add_task([this](Workers& workers, const Message&) {
        RankWorkers& rank = RankWorkers::behind(workers);
        const at::Tensor& w = rank.point();
        const auto there = [&] {
          return Evaluation{at::scalar_tensor(local(workers).value(w), at::kDouble), {}};
        };
        return Message{{},
                       {rank.tried(there, w).values.item<double>() +
                        RankWorkers::penalty_of(workers).value(w)}};
      })),
      products_(cluster.add_task([this](Workers& workers, const Message& in) {
        RankWorkers& rank = RankWorkers::behind(workers);
        rank.count_products(count_of(workers) * in.vector_count());
        return Message{local(workers).products(rank.point(), in.vectors)};
      })),
      bend_(cluster.add_task_in(at::kDouble, [this](Workers& workers, const Message& in) {
        RankWorkers& rank = RankWorkers::behind(workers);
        const auto there = [&] {
          return Evaluation{{}, local(workers).bend(rank.point(), in.vectors, probed_share)};
        };
        return Message{rank.tried(there, rank.point() + in.vectors).gradients.flatten()};
      })) {}

Linearisation& ResidualTasks::local(const Workers& workers) {
  const std::optional<std::int64_t> one = RankWorkers::only(workers);
  return locals_.try_emplace(one, problem_of(*cluster_), form_, one).first->second;
}

Message ResidualTasks::expansion_of(Workers& workers) {
  RankWorkers& rank = RankWorkers::behind(workers);
  const at::Tensor& w = rank.point();
  Linearisation::Expansion found;
  const auto there = [&] { return (found = local(workers).expand(w)).loss; };
  const Message here = regularised(rank.tried(there, w), RankWorkers::penalty_of(workers), w);
  rank.remember(here, RankWorkers::only(workers) ? std::nullopt : std::optional(found.terms));
  rank.count_products(form_ == GramForm::products ? 0 : count_of(workers) * w.numel());
  const at::Tensor gram = found.gram.defined() ? found.gram : GramSum(form_, w).packed();
  return {at::cat({here[0], gram}), here.numbers};
}

ResidualTasks::Expansion ResidualTasks::expand() {
  const std::int64_t d = cluster_->dimension();
  const auto gram_in = [&](const at::Tensor& reply) {
    return GramSum::unpacked(reply.slice(0, d), form_, d);
  };
  // Two triangles join into one of the same size, so this is a reduce like any other.
  const auto join = [&](const at::Tensor& a, const at::Tensor& b) {
    GramSum both(form_, a.slice(0, 0, d));
    both.add(at::cat({gram_in(a), gram_in(b)}), 1);
    return at::cat({a.slice(0, 0, d) + b.slice(0, 0, d), both.packed()});
  };
  const Message reply = cluster_->exchange_joining(expand_, {}, join);
  return {reply.numbers[0], reply.vectors.slice(0, 0, d), gram_in(reply.vectors)};
}

double ResidualTasks::value() {
  return cluster_->exchange(value_).numbers[0];
}

at::Tensor ResidualTasks::products(const at::Tensor& vectors) {
  const at::Tensor sent = vectors.to(problem_of(*cluster_).options.dtype);
  return cluster_->exchange(products_, {sent}).vectors.to(at::kDouble);
}

at::Tensor ResidualTasks::bend(const at::Tensor& p) {
  return cluster_->exchange(bend_, {p.to(problem_of(*cluster_).options.dtype)}).vectors;
}

}  // namespace dingo
