#include "dingo/methods/causes.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <iomanip>

#include "dingo/cluster/message.h"
#include "dingo/derivatives/stored_rows.h"

namespace dingo {

std::string small_shards(const Problem& problem) {
  const std::int64_t workers = problem.options.cluster.workers;
  const std::int64_t rows = problem.train.total_rows / workers;
  const std::int64_t features = problem.train.features.size(1);
  return workers > 1 && rows < features
             ? text("shards of ", rows, " rows are too small for ", features,
                    " features (use fewer cluster.workers, or a larger model.l2)")
             : "";
}

// A feature's size is that of its values other than 0, so that a rare one does not count as small.
std::string uneven_features(const Problem& problem) {
  const at::Tensor& x = problem.train.features;
  if (x.scalar_type() == at::kLong || problem.train.rows() == 0) {
    return "";
  }
  const std::int64_t entries = (x.is_sparse_csr() ? x._nnz() : x.numel()) / x.size(0) + 1;
  const Shards sample = spread_sample(problem.train, (std::int64_t{1} << 16) / entries + 16);
  const at::Tensor counts = column_powers(sample, 0);
  const at::Tensor enough = counts >= std::min<std::int64_t>(8, sample.rows() / 2 + 1);
  std::vector<double> sizes =
      to_numbers((column_powers(sample, 2) / counts).masked_select(enough).sqrt());
  if (const std::optional<LinearShape> shape = problem.linear_shape(); shape && shape->intercept) {
    sizes.push_back(1);
  }
  if (sizes.empty()) {
    return "";
  }
  const auto [least, most] = std::ranges::minmax(sizes);
  return most > 100 * least
             ? text(std::setprecision(2), "the features' scales run from ", least, " to ", most,
                    " (standardize them; a config has data.standardize)")
             : "";
}

}  // namespace dingo
