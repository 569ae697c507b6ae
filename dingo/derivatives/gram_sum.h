#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>

namespace dingo {

/// How G = J'J is given.
enum class GramForm : std::uint8_t {
  matrix,    ///< As itself.
  triangle,  ///< As a square upper triangular R, with R'R = G.
  jacobian,  ///< As J.
  products,  ///< Not at all: it is only applied to vectors.
};

/// Sums J'J over blocks of J's rows, in float64.
class GramSum {
 public:
  GramSum(GramForm form, const at::Tensor& like_w) : form_(form), like_(like_w) {}

  /// Adds `scale` times the square of these rows.
  void add(const at::Tensor& rows, double scale);
  /// As one vector, for a message. In the form `matrix`, the sum of two such is that of the
  /// matrices.
  at::Tensor packed() const;
  static at::Tensor unpacked(const at::Tensor& numbers, GramForm form, std::int64_t weights);

 private:
  GramForm form_;
  at::Tensor like_;
  at::Tensor sum_;  ///< Of a matrix, only the lower triangle counts.
};

}  // namespace dingo
