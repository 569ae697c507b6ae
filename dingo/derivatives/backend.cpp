#include "dingo/derivatives/backend.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "dingo/core/random.h"
#include "dingo/derivatives/row_loss.h"
#include "dingo/derivatives/worker_adapters.h"

namespace dingo {
namespace {

std::int64_t workers_that_fit(const GroupSolve& job, std::int64_t memory_budget) {
  const std::int64_t bytes =
      (job.vectors + job.results) * job.given.size(1) * job.given.element_size();
  return std::max<std::int64_t>(memory_budget / bytes, 1);
}

}  // namespace

at::Tensor Backend::solve_locally(const LocalSolve& job) {
  return solve(as_group_solve(job), plan_of(job));
}

at::Tensor Backend::solve_in_groups(const GroupSolve& job, std::int64_t memory_budget) {
  return solve(
      job, {.most_at_once = workers_that_fit(job, memory_budget), .memory_budget = memory_budget});
}

at::Tensor Backend::hessian_matrix(const at::Tensor& like_w) {
  const std::int64_t d = like_w.numel();
  std::vector<at::Tensor> parts;
  for (const at::Tensor& units :
       at::eye(d, like_w.options()).split(std::max<std::int64_t>(1, (1 << 20) / d))) {
    parts.push_back(hessian_products(units));
  }
  const at::Tensor matrix = at::cat(parts);
  return (matrix + matrix.t()).div_(2);
}

// For a user's Derivatives, which have only local problems.
at::Tensor Derivatives::solve_in_groups(const GroupSolve& job, std::int64_t memory_budget) {
  return solve_locally({.given = job.given,
                        .results = job.results,
                        .shift = job.shift,
                        .solve =
                            [&](LocalProblem& local) {
                              GroupOfOne group(local);
                              job.solve(group);
                            },
                        .most_at_once = workers_that_fit(job, memory_budget),
                        .small_basis = job.small_basis,
                        .diagonal = job.diagonal,
                        .rows_used = job.rows_used});
}

void Derivatives::work_alone(const GroupWork& /*work*/) {
  throw std::logic_error("these derivatives cannot evaluate a worker at a point of its choice");
}

// NOLINTBEGIN(performance-unnecessary-value-param): the signatures are released.
std::unique_ptr<Derivatives> autograd_derivatives(std::shared_ptr<Model> model, Shards shards,
                                                  std::int64_t memory_budget) {
  return autograd_backend(std::move(model), shards, memory_budget);
}

std::unique_ptr<Derivatives> tensor_derivatives_within(const LinearForm& form, Shards shards,
                                                       at::ScalarType dtype,
                                                       std::int64_t memory_budget) {
  return tensor_backend(closed_loss(form), shards, dtype, memory_budget);
}

std::unique_ptr<Derivatives> tensor_derivatives(const LinearForm& form, Shards shards,
                                                at::ScalarType dtype) {
  return tensor_derivatives_within(form, std::move(shards), dtype, std::int64_t{8} << 30);
}

std::unique_ptr<Derivatives> tuned_derivatives(const LinearForm& form, Shards shards,
                                               at::ScalarType dtype) {
  return tuned_backend(closed_loss(form), std::move(shards), dtype);
}
// NOLINTEND(performance-unnecessary-value-param)

at::Tensor fixed_direction(const at::Tensor& w, std::int64_t k) {
  Random random(0, Draw::check, k);
  std::vector<double> values(w.numel());
  std::ranges::generate(values, [&] { return random.normal(); });
  return at::tensor(values, at::kDouble).to(w.options());
}

}  // namespace dingo
