#pragma once

#include <ATen/core/Tensor.h>

#include <array>
#include <cstdint>
#include <map>

#include "dingo/derivatives/chunks/block_loss.h"

namespace dingo::tensor {

/// A design matrix X, dense or CSR. A sparse one comes with its transpose, which LibTorch would
/// otherwise build anew for every product from the left, at many times the product's cost.
class Design {
 public:
  explicit Design(at::Tensor x = {});

  const at::Tensor& matrix() const { return x_; }
  /// factors X
  at::Tensor combine_rows(const at::Tensor& factors) const;
  /// The memory that the transpose takes.
  std::int64_t bytes() const;

 private:
  at::Tensor x_;
  at::Tensor transposed_;  ///< Without most of X's empty columns, which may be nearly all of them.
  at::Tensor columns_;     ///< The column of X that each of its rows is.
};

/// The designs of a process's chunks, which serve every point, for as many as fit a budget.
class KeptDesigns {
 public:
  KeptDesigns(at::Tensor all_rows, std::int64_t budget);

  /// It is kept only if the block is a view of the sparse rows, as a drawn batch is not.
  Design of(const RowBlock& block);
  /// About the memory that a design takes for each row.
  std::int64_t bytes_per_row() const;

 private:
  at::Tensor all_rows_;
  std::int64_t room_;
  std::map<std::array<std::int64_t, 3>, Design> kept_;
};

}  // namespace dingo::tensor
