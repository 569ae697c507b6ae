#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <map>
#include <span>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/models/training.h"
#include "dingo/problem/problem.h"

namespace dingo {

/// The mini-batches of one process's workers in training mode. They run one at a time, as PyTorch
/// would run them, and each worker keeps statistics of its own until the exchange ends.
class Trainer {
 public:
  /// What some workers have made of the statistics.
  struct Report {
    at::Tensor sum = {};  ///< Weighted by their shares; undefined if none has trained.
    double share = 0;
    std::int64_t workers = 0;

    void add(const Report& more);
  };

  explicit Trainer(const Problem& problem);

  /// Begins an exchange, from the driver's statistics or else from the model's first.
  void begin(const at::Tensor& statistics);
  /// Of the summed loss on these of the process's rows, which are one worker's. `seed` is for
  /// dropout.
  at::Tensor gradient(std::int64_t local, std::span<const std::int64_t> rows, const at::Tensor& w,
                      std::uint64_t seed);
  Report finish();

  /// For a method without mini-batches: this process's share of the mean statistics of the fixed
  /// batches.
  at::Tensor statistics_at(const at::Tensor& w);

 private:
  at::Tensor loss_of(const RowBlock& block) const;

  const Training* training_;
  const Shards* shards_;
  StoredRows stored_;
  Binding binding_;
  at::Tensor given_;
  std::map<std::int64_t, at::Tensor> own_;
};

}  // namespace dingo
