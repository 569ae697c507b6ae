#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <vector>

#include "dingo/core/random.h"
#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/kronecker/factor_sums.h"
#include "dingo/problem/summands.h"

namespace dingo {

/// The layers of all the problem's terms.
std::vector<Layer> layers_of(const Problem& problem);

/// One rank's share of the objective's Kronecker factors. Each worker draws rows in proportion to
/// its share, and the rank then takes all their rows together.
class SampledFactors {
 public:
  /// All the workers together draw about so many `rows` of each term.
  SampledFactors(const Problem& problem, const FactorLayout& layout, std::int64_t rows);

  /// Of the local workers from `first` up to `last`. `stream` takes a worker's number in the
  /// cluster. `fixed` is as in FactorSums.
  FactorSums at(const at::Tensor& w, std::int64_t first, std::int64_t last, bool fixed,
                const std::function<Random(std::int64_t)>& stream);

 private:
  struct Source {
    Summand summand;
    std::vector<std::pair<std::int64_t, std::int64_t>> spans;  ///< Of the workers' rows.
    std::vector<double> masses;  ///< The rows' weights, summed up to each; or empty.
    std::int64_t least = 0;      ///< If not 0, each worker draws so many, and goes alone.
    std::int64_t together = 0;   ///< The most rows in a batch, once that is known.
  };
  /// Rows that each stand for the same number of others.
  struct Sample {
    std::vector<std::int64_t> rows;
    std::vector<std::int64_t> keys;
    double stands_for = 1;
  };

  void draw(const Source& source, std::int64_t local, Random& random, Sample& sample) const;
  void add(Source& source, const Sample& sample, FactorSums& sums) const;

  const Problem* problem_;
  const FactorLayout* layout_;
  std::int64_t rows_;
  std::vector<Source> sources_;
  Binding binding_;
};

}  // namespace dingo
