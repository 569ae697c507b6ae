#include "dingo/problem/assembly/steps.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "dingo/core/error.h"
#include "dingo/data/storage.h"
#include "dingo/derivatives/stored_rows.h"

namespace dingo {
namespace {

constexpr double megabyte = 1 << 20;

double bytes_as_numbers(const Problem& problem, const Shards& shards, std::int64_t rows) {
  return static_cast<double>(rows) * static_cast<double>(shards.features.size(1)) *
         static_cast<double>(at::elementSize(problem.options.dtype));
}

/// What is widened at once whatever the budget: the tensor path's groups hold whole shards.
double least_widened(const Problem& problem) {
  const Shards& train = problem.train;
  std::int64_t rows = 0;
  for (std::int64_t local = 0; local < train.workers(); ++local) {
    rows = std::max(rows, train.rows_of(local));
  }
  return problem.derivative_path() == "tensor" ? bytes_as_numbers(problem, train, rows) : 0;
}

}  // namespace

std::vector<Shards*> all_shards(Problem& problem) {
  std::vector<Shards*> all{&problem.train};
  for (std::optional<Shards>* others : {&problem.test, &problem.validation}) {
    if (*others) {
      all.push_back(&**others);
    }
  }
  return all;
}

void settle_rows(Problem& problem, std::optional<double> free_bytes, bool integers) {
  ProblemOptions& options = problem.options;
  const std::vector<Shards*> all = all_shards(problem);
  double stored = 0;
  double widened = 0;
  for (const Shards* shards : all) {
    const at::Tensor& x = shards->features;
    const auto item = static_cast<double>(at::elementSize(integers ? at::kLong : options.dtype));
    stored += static_cast<double>(x.is_sparse_csr() ? 0 : x.nbytes());
    widened += x.is_sparse_csr() ? static_cast<double>(x._nnz()) * (item + 4)
                                 : static_cast<double>(x.numel()) * item;
  }

  // A tenth of the free memory is left for LibTorch's allocator and for the methods' own vectors.
  const double room = free_bytes ? 0.9 * *free_bytes : std::numeric_limits<double>::infinity();
  const auto budget = static_cast<double>(problem.memory_budget());
  const bool tuned = problem.derivative_path() == "tuned";
  const double scratch = tuned ? 0 : least_widened(problem);
  const bool stay_bytes =
      !integers && problem.train.features.scalar_type() == at::kByte &&
      (tuned || stored + std::max(widened > room ? 0 : budget / 2, scratch) < widened);
  const double held = stay_bytes ? stored : widened;
  if (free_bytes && held + (stay_bytes ? scratch : 0) > room) {
    throw InputError(text("this rank's rows need ", size_text(held + (stay_bytes ? scratch : 0)),
                          " on ", options.device, ", which has ", size_text(*free_bytes),
                          " free. Use more ranks or more workers, or set device=cpu"));
  }
  if (held + budget > room) {
    // A power of two, so that the groups seldom change with what else is on the device.
    options.objective.memory_budget_mb =
        std::exp2(std::floor(std::log2(std::max((room - held) / megabyte, 1.0))));
  }

  for (Shards* shards : all) {
    at::Tensor& x = shards->features;
    const auto numbers = [&](const at::Tensor& values) {
      const at::Tensor there = values.to(options.device);
      return integers ? there.to(at::kLong)
                      : scaled_features(there, std::exchange(shards->scale, 1), options.dtype);
    };
    if (!stay_bytes && options.device.is_cpu() && x.scalar_type() == at::kByte) {
      Storage{.float64 = options.dtype == at::kDouble}.require_room(
          static_cast<double>(shards->rows()), static_cast<double>(x.size(1)),
          "a lower model.memory_budget_mb would keep the images as bytes");
    }
    x = x.is_sparse_csr()
            ? csr_matrix(x.crow_indices().to(options.device), x.col_indices().to(options.device),
                         numbers(x.values()), x.size(1))
        : stay_bytes ? x.to(options.device)
                     : numbers(x);
    shards->targets = shards->targets.to(options.device);
    if (shards->weights.defined()) {
      shards->weights = shards->weights.to(options.device);
    }
  }
}

}  // namespace dingo
