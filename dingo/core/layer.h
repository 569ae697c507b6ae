#pragma once

#include <cstdint>

namespace dingo {

/// A matrix among the weights that the model multiplies by vectors of inputs. For a convolution an
/// input is a patch, and for an embedding it is a one-hot vector.
struct Layer {
  enum class Kind : std::uint8_t { linear, convolution, embedding };

  Kind kind = Kind::linear;
  std::int64_t begin = 0;   ///< Of its matrices among the weights.
  std::int64_t groups = 1;  ///< Each has a matrix of its own.
  std::int64_t outputs = 0;
  std::int64_t inputs = 0;
  bool transposed = false;    ///< Whether a matrix is stored as inputs x outputs.
  std::int64_t bias = -1;     ///< Where that begins, if one is trained.
  bool fixed_inputs = false;  ///< Whether no weight has an effect on them.

  std::int64_t end() const { return begin + groups * outputs * inputs; }
  bool has_bias() const { return bias >= 0; }
  bool same_matrix(const Layer& other) const {
    return kind == other.kind && begin == other.begin && groups == other.groups &&
           outputs == other.outputs && inputs == other.inputs && transposed == other.transposed;
  }
};

}  // namespace dingo
