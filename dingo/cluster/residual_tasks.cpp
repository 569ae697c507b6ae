#include "dingo/cluster/residual_tasks.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/cluster/supervisor.h"
#include "dingo/cluster/triangles.h"
#include "dingo/problem/penalty.h"

namespace dingo {
namespace {

constexpr double probed_share = 0.1;  // Of the step, for the second derivative along it.

at::Tensor gram_on_wire(const at::Tensor& gram, GramForm form) {
  return form == GramForm::jacobian ? gram.flatten() : lower_triangle(gram.t());
}

at::Tensor gram_from_wire(const at::Tensor& numbers, GramForm form, std::int64_t d) {
  if (form == GramForm::jacobian) {
    return numbers.view({-1, d});
  }
  return form == GramForm::triangle ? symmetric_from(numbers).triu_() : symmetric_from(numbers);
}

}  // namespace

ResidualTasks::ResidualTasks(Cluster& cluster, GramForm form)
    : cluster_(&cluster),
      form_(form),
      expand_(cluster.add_task_in(
          at::kDouble, [this](Workers& workers, const Message&) { return expansion_of(workers); })),
      value_(cluster.add_task([this](Workers& workers, const Message&) {
        const at::Tensor& w = workers.w_;
        const auto there = [&] {
          return Evaluation{at::scalar_tensor(local().value(w), at::kDouble), {}};
        };
        return Message{
            {}, {workers.tried(there, w).values.item<double>() + workers.penalty().value(w)}};
      })),
      products_(cluster.add_task([this](Workers& workers, const Message& in) {
        workers.earlier_products_ += workers.problem_->train.workers() * in.vector_count();
        return Message{local().products(workers.w_, in.vectors)};
      })),
      bend_(cluster.add_task_in(at::kDouble, [this](Workers& workers, const Message& in) {
        const auto there = [&] {
          return Evaluation{{}, local().bend(workers.w_, in.vectors, probed_share)};
        };
        return Message{workers.tried(there, workers.w_ + in.vectors).gradients.flatten()};
      })) {}

Linearisation& ResidualTasks::local() {
  if (!local_) {
    local_ = std::make_unique<Linearisation>(problem_of(*cluster_), form_);
  }
  return *local_;
}

Message ResidualTasks::expansion_of(Workers& workers) {
  const std::int64_t d = cluster_->dimension();
  Linearisation::Expansion found;
  const auto there = [&] { return (found = local().expand(workers.w_)).loss; };
  const Message here = workers.remember(workers.tried(there, workers.w_), found.terms);
  if (form_ == GramForm::products) {
    return {here[0], here.numbers};
  }
  workers.earlier_products_ += workers.problem_->train.workers() * d;
  const at::Tensor gram = found.gram.defined()
                              ? found.gram
                              : here.vectors.new_zeros({form_ == GramForm::jacobian ? 1 : d, d});
  return {at::cat({here[0], gram_on_wire(gram, form_)}), here.numbers};
}

ResidualTasks::Expansion ResidualTasks::expand() {
  const std::int64_t d = cluster_->dimension();
  const auto gram_in = [&](const at::Tensor& reply) {
    return gram_from_wire(reply.slice(0, d), form_, d);
  };
  // Two triangles join into one of the same size, so this is a reduce like any other.
  const auto join = [&](const at::Tensor& a, const at::Tensor& b) {
    const at::Tensor both = triangular_factor(at::cat({gram_in(a), gram_in(b)}));
    return at::cat({a.slice(0, 0, d) + b.slice(0, 0, d), gram_on_wire(both, form_)});
  };
  const Message reply = form_ == GramForm::triangle ? cluster_->exchange_joining(expand_, join)
                                                    : cluster_->exchange(expand_);
  return {reply.numbers[0], reply.vectors.slice(0, 0, d),
          form_ == GramForm::products ? at::Tensor() : gram_in(reply.vectors)};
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
