#include "dingo/problem/backends.h"

#include "dingo/derivatives/autograd/linear_head.h"
#include "dingo/problem/summands.h"

namespace dingo {
namespace {

std::shared_ptr<const RowLoss> row_loss_of(const Problem& problem, const Shards& shards) {
  if (const std::optional<LinearForm> form = problem.closed_form()) {
    return closed_loss(*form);
  }
  const std::int64_t outputs = problem.linear_head->shape.outputs;
  const std::int64_t block_bytes = outputs * outputs * problem.start.element_size();
  return autograd_loss(problem.model, problem.linear_head,
                       shards.rows() <= problem.memory_budget() / 2 / block_bytes);
}

}  // namespace

std::optional<LinearForm> Problem::closed_form() const {
  return form_outgrown ? std::nullopt : model->linear_form();
}

std::optional<LinearShape> Problem::linear_shape() const {
  if (const std::optional<LinearForm> form = closed_form()) {
    return form->shape();
  }
  return linear_head ? std::optional(linear_head->shape) : std::nullopt;
}

std::string Problem::derivative_path() const {
  const std::string& asked = options.objective.derivatives;
  if (asked == "autograd" || !linear_shape()) {
    return "autograd";
  }
  return asked == "auto" && options.device.is_cpu() ? "tuned" : "tensor";
}

std::unique_ptr<Derivatives> Problem::derivatives(const Shards& shards) const {
  return backend_of(*this, shards);
}

std::unique_ptr<Backend> backend_of(const Problem& problem, const Shards& shards) {
  if (problem.terms) {
    return terms_backend(problem, shards, true);
  }
  const std::string path = problem.derivative_path();
  if (path == "autograd") {
    return autograd_backend(problem.model, shards, problem.memory_budget(), problem.coupling);
  }
  const at::ScalarType dtype = problem.options.dtype;
  return path == "tuned"
             ? tuned_backend(row_loss_of(problem, shards), shards, dtype)
             : tensor_backend(row_loss_of(problem, shards), shards, dtype, problem.memory_budget());
}

std::unique_ptr<Backend> float32_backend_of(const Problem& problem, Shards shards) {
  if (shards.features.is_floating_point()) {
    shards.features = shards.features.to(at::kFloat);
  }
  Problem narrow = problem;
  narrow.options.dtype = at::kFloat;
  narrow.options.objective.derivatives = problem.derivative_path() == "tuned" ? "auto" : "tensor";
  return backend_of(narrow, shards);
}

}  // namespace dingo
