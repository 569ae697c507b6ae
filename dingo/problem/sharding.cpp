#include "dingo/problem/sharding.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <span>
#include <variant>

#include "dingo/core/error.h"

namespace dingo {
namespace {

/// Copies some rows of a table, as it stores them.
Shards gather_rows(const Table& table, std::span<const std::int64_t> rows,
                   const std::vector<double>& classes, const Problem& problem) {
  const ProblemOptions& options = problem.options;
  const std::int64_t features = table.width();
  Shards shards;
  shards.scale = table.scale;
  shards.shape = table.shape;
  shards.total_rows = table.rows;
  shards.offsets = {0, std::ssize(rows)};
  std::visit(
      [&]<typename T>(const std::vector<T>& values) {
        shards.features =
            at::empty({std::ssize(rows), features}, c10::CppTypeToScalarType<T>::value);
        T* to = static_cast<T*>(shards.features.mutable_data_ptr());
        for (const std::int64_t row : rows) {
          to = std::copy_n(values.data() + row * features, features, to);
        }
      },
      table.features);

  const Targets kind = problem.model->targets();
  std::vector<double> targets(rows.size());
  for (std::size_t i = 0; kind != Targets::none && i < rows.size(); ++i) {
    const double label = table.labels[rows[i]];
    targets[i] =
        kind == Targets::numbers
            ? label
            : static_cast<double>(std::ranges::lower_bound(classes, label) - classes.begin());
  }
  shards.targets =
      at::tensor(targets, at::kDouble).to(kind == Targets::classes ? at::kLong : options.dtype);
  return shards;
}

}  // namespace

Shards training_shards(const Table& train, const std::vector<double>& classes,
                       const Problem& problem) {
  const PartitionOptions& cluster = problem.options.cluster;
  const Partition partition =
      partition_rows(train.rows, train.labels, cluster, problem.options.seed);
  const Transport& transport = *problem.transport;
  if (transport.size() > cluster.workers) {
    throw InputError(text("cluster.workers is ", cluster.workers, ", but there are ",
                          transport.size(), " ranks and every rank needs a worker"));
  }
  const std::vector<std::int64_t> firsts = even_offsets(cluster.workers, transport.size());
  const std::int64_t first = firsts[transport.rank()];
  const std::int64_t last = firsts[transport.rank() + 1];
  const std::int64_t begin = partition.offsets[first];
  Shards shards =
      gather_rows(train, std::span(partition.order).subspan(begin, partition.offsets[last] - begin),
                  classes, problem);
  shards.first_worker = first;
  shards.offsets.clear();
  for (std::int64_t worker = first; worker <= last; ++worker) {
    shards.offsets.push_back(partition.offsets[worker] - begin);
  }
  return shards;
}

std::optional<Shards> test_slice(const Table& test, const std::vector<double>& classes,
                                 const Problem& problem) {
  const std::vector<std::int64_t> offsets = even_offsets(test.rows, problem.transport->size());
  const int rank = problem.transport->rank();
  std::vector<std::int64_t> rows(offsets[rank + 1] - offsets[rank]);
  std::iota(rows.begin(), rows.end(), offsets[rank]);
  if (rows.empty()) {
    return std::nullopt;
  }
  return gather_rows(test, rows, classes, problem);
}

}  // namespace dingo
