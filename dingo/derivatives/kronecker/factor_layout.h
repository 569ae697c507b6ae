#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <vector>

#include "dingo/core/layer.h"

namespace dingo {

/// One Kronecker factor of a layer. It is a symmetric matrix for each group, of which only blocks
/// along the diagonal are kept. The last block of a group is padded with zeros.
struct Factor {
  std::int64_t groups = 1;
  std::int64_t size = 0;
  std::int64_t side = 0;   ///< Of a block.
  std::int64_t begin = 0;  ///< Of the blocks' triangles, in the vector of all factors.

  std::int64_t cuts() const { return (size + side - 1) / side; }
  std::int64_t blocks() const { return groups * cuts(); }
  std::int64_t numbers() const { return blocks() * side * (side + 1) / 2; }
  /// Its part of the vector of all factors, with a row for each block.
  at::Tensor triangles(const at::Tensor& all) const;
  /// From groups x size x any to blocks x side x any, and back.
  at::Tensor in_blocks(const at::Tensor& columns) const;
  at::Tensor from_blocks(const at::Tensor& blocks) const;
};

/// Where a model's factors are in one vector. It begins with a slope for each weight of the
/// parameters that the layers do not cover, whose square estimates the diagonal. The factors of
/// fixed inputs come last, so that they can be left out.
struct FactorLayout {
  struct Factored {
    Layer layer;
    Factor a;  ///< Of the inputs, which end in a 1 if there is a bias.
    Factor g;  ///< Of the slopes at the outputs.
  };
  struct Uncovered {
    std::size_t parameter = 0;
    std::int64_t begin = 0;  ///< Among the weights.
    std::int64_t size = 0;
  };

  /// A block has at most `side` rows. It has fewer where a factor would dwarf its layer.
  FactorLayout(const std::vector<Layer>& found, const std::vector<at::Tensor>& parameters,
               std::int64_t side);

  /// In the order of the vector.
  std::vector<Factor> factors() const;

  std::vector<Factored> layers;
  std::vector<Uncovered> uncovered;
  std::int64_t slopes = 0;   ///< How many numbers the first part has,
  std::int64_t varying = 0;  ///< that and the factors that change,
  std::int64_t all = 0;      ///< and all.
};

}  // namespace dingo
