#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "dingo/problem/problem.h"

namespace dingo {

/// One term of an objective. Its function closes over the weights.
struct Term {
  enum class Kind : std::uint8_t {
    squares,  ///< The mean over the rows of the sum of each one's squared residuals.
    mean,     ///< The mean over the rows. The function gives each one's value, or their mean.
    whole,    ///< A scalar of the weights alone.
  };
  /// Gets the same few rows of each tensor.
  using Function = std::function<at::Tensor(const std::vector<at::Tensor>& rows)>;

  Kind kind = Kind::mean;
  Function function;
  /// Their first dimension is the rows. With none, the driver evaluates the term in one piece.
  std::vector<at::Tensor> rows = {};
  double weight = 1;
  std::string name = {};  ///< For the trace and for messages; the kind if empty.
  /// For a term that is streamed, the rows in each batch. The function then gets only the number of
  /// a batch, on the host. Numbers mostly come in rising order, and no graph of a batch is kept.
  std::vector<std::int64_t> batch_rows = {};
  /// Of a stream's contents, and never empty for one.
  std::string checksum = {};

  bool streamed() const { return !batch_rows.empty() || !checksum.empty(); }
};

/// A problem whose objective is the sum of the terms. Of the module it uses only the trainable
/// parameters. There is no penalty unless the options give one. Collective. Where all ranks
/// give a term the same rows, those are dealt out; otherwise each rank keeps its own.
Problem make_problem(const std::shared_ptr<torch::nn::Module>& weights, std::vector<Term> terms,
                     const ProblemOptions& options,
                     std::shared_ptr<Transport> transport = in_process_transport());

}  // namespace dingo
