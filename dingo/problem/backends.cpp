#include "dingo/problem/backends.h"

#include <cmath>

#include "dingo/data/storage.h"
#include "dingo/derivatives/autograd/linear_head.h"
#include "dingo/models/training.h"
#include "dingo/placement/gpu.h"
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

std::unique_ptr<Derivatives> Problem::derivatives(const Shards& shards) const {
  return backend_of(*this, shards);
}

std::unique_ptr<Backend> backend_of(const Problem& problem, const Shards& shards) {
  return is_indexed(problem) ? terms_backend(problem, shards, true)
                             : model_backend(problem, shards, problem.options.dtype);
}

std::unique_ptr<Backend> model_backend(const Problem& problem, Shards shards,
                                       at::ScalarType dtype) {
  const std::string path = problem.derivative_path();
  if (dtype != problem.options.dtype) {
    shards.features =
        shards.features.is_floating_point() ? shards.features.to(dtype) : shards.features;
  } else if (problem.in_step) {
    return stepped_backend(problem.model, problem.in_step, shards, problem.memory_budget(),
                           problem.options.objective.derivatives == "tensor");
  } else if (path == "autograd") {
    return autograd_backend(problem.model, shards, problem.memory_budget(), problem.coupling,
                            problem.training ? problem.training->batch_rows : 0);
  }
  return path == "tuned"
             ? tuned_backend(row_loss_of(problem, shards), shards, dtype)
             : tensor_backend(row_loss_of(problem, shards), shards, dtype, problem.memory_budget());
}

void require_room(const Problem& problem, const std::string& what, double bytes,
                  const std::string& advice) {
  const double wanted = 8 * bytes;
  const double free =
      wanted < 1e8 ? INFINITY
                   : std::min(available_memory(),
                              free_gpu_memory(problem.options.device).value_or(available_memory()));
  if (wanted > free) {
    throw InputError(text(what, " ", size_text(bytes), ", and with working space ",
                          size_text(wanted), ", but this rank has ", size_text(free), " free. ",
                          advice));
  }
}

void require_room_for_hessian(const Problem& problem) {
  const std::int64_t d = problem.start.numel();
  require_room(problem, text("the Hessian of ", d, " weights takes"), 8 * std::pow(d, 2),
               "Use a method that forms no matrix, such as auto");
}

}  // namespace dingo
