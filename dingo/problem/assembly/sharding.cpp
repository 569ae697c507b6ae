#include "dingo/problem/assembly/steps.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <variant>

#include "dingo/core/error.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/models/with_offset.h"

namespace dingo {
namespace {

/// Where the rows are among those that the table holds.
std::vector<std::int64_t> held_places(const Table& table, std::span<const std::int64_t> rows) {
  std::vector<std::int64_t> places(rows.begin(), rows.end());
  for (std::size_t i = 0; table.held && i < places.size(); ++i) {
    const std::vector<std::int64_t>& held = table.held->rows;
    const auto found = std::ranges::lower_bound(held, rows[i]);
    if (found == held.end() || *found != rows[i]) {
      throw InputError(
          "the data was loaded for another partition, seed or rank than the problem's");
    }
    places[i] = found - held.begin();
  }
  return places;
}

template <typename T>
at::Tensor gather_sparse(const Table& table, const std::vector<T>& values,
                         const std::vector<std::int64_t>& places) {
  std::vector<std::int64_t> starts{0};
  for (const std::int64_t place : places) {
    starts.push_back(starts.back() + table.row_starts[place + 1] - table.row_starts[place]);
  }
  if (starts.back() > std::numeric_limits<std::int32_t>::max()) {
    throw InputError(
        text("a rank can hold at most 2^31 entries, not ", starts.back(), "; use more ranks"));
  }
  const at::Tensor columns = at::empty({starts.back()}, at::kInt);
  const at::Tensor entries = at::empty({starts.back()}, c10::CppTypeToScalarType<T>::value);
  for (std::size_t i = 0; i < places.size(); ++i) {
    const std::int64_t first = table.row_starts[places[i]];
    const std::int64_t count = starts[i + 1] - starts[i];
    std::copy_n(table.columns.data() + first, count,
                columns.mutable_data_ptr<std::int32_t>() + starts[i]);
    std::copy_n(values.data() + first, count, entries.mutable_data_ptr<T>() + starts[i]);
  }
  return csr_matrix(at::tensor(starts, at::kLong).to(at::kInt), columns, entries, table.width());
}

/// A view if the rows are consecutive.
at::Tensor rows_of(const at::Tensor& x, std::span<const std::int64_t> rows) {
  const StoredRows stored({x, {}}, 1, x.scalar_type(), true);
  const bool consecutive =
      std::ranges::is_sorted(rows) && rows.back() - rows.front() + 1 == std::ssize(rows);
  return (consecutive ? stored.range(rows.front(), std::ssize(rows)) : stored.select(rows)).x;
}

Shards gather_rows(const Table& table, const at::Tensor& x, std::span<const std::int64_t> rows,
                   const Problem& problem, bool whole_targets) {
  const Targets kind = problem.model->targets();
  const std::int64_t outputs = kind == Targets::none ? 1 : table.outputs();
  std::vector<double> targets(rows.size() * outputs);
  for (std::int64_t i = 0; kind != Targets::none && i < std::ssize(targets); ++i) {
    const double label = table.labels[rows[i / outputs] * outputs + i % outputs];
    targets[i] = kind == Targets::numbers
                     ? label
                     : static_cast<double>(std::ranges::lower_bound(problem.classes, label) -
                                           problem.classes.begin());
  }
  std::vector<std::int64_t> sizes = outputs > 1 ? table.label_shape : std::vector<std::int64_t>();
  sizes.insert(sizes.begin(), std::ssize(rows));
  const at::ScalarType type = kind == Targets::classes || whole_targets    ? at::kLong
                              : problem.model->loss_traits().exact_targets ? at::kDouble
                                                                           : problem.options.dtype;
  Shards shards{.features = x.defined() ? rows_of(x, rows) : gather_features(table, rows),
                .scale = table.scale,
                .shape = table.shape,
                .targets = at::tensor(targets, at::kDouble).to(type).view(sizes),
                .offsets = {0, std::ssize(rows)},
                .total_rows = table.rows};
  if (!table.logit_offsets.empty()) {
    std::vector<double> offsets(rows.size());
    std::ranges::transform(rows, offsets.begin(),
                           [&](std::int64_t row) { return table.logit_offsets.at(row); });
    shards.targets = WithOffset::targets_with(
        shards.targets, at::tensor(offsets, at::kDouble).to(problem.options.dtype));
  }
  return shards;
}

/// The rank's workers: their rows, where each one's begin, and the first one's number.
struct RankPart {
  std::vector<std::int64_t> rows;
  std::vector<std::int64_t> offsets;
  std::int64_t first_worker = 0;
};

RankPart part_of_rank(const Table& train, const PartitionOptions& cluster, std::int64_t seed,
                      int rank, int ranks) {
  const Partition partition = partition_table(train, cluster, seed);
  const auto [first, count] = hosted_workers(cluster.workers, rank, ranks);
  const std::int64_t begin = partition.offsets[first];
  RankPart part{
      {partition.order.begin() + begin, partition.order.begin() + partition.offsets[first + count]},
      {},
      first};
  for (std::int64_t worker = first; worker <= first + count; ++worker) {
    part.offsets.push_back(partition.offsets[worker] - begin);
  }
  return part;
}

std::vector<std::int64_t> even_slice(std::int64_t count, int rank, int ranks) {
  const std::vector<std::int64_t> offsets = even_offsets(count, ranks);
  std::vector<std::int64_t> rows(offsets[rank + 1] - offsets[rank]);
  std::iota(rows.begin(), rows.end(), offsets[rank]);
  return rows;
}

void weigh_rows(Shards& shards, const Table& train, std::span<const std::int64_t> rows,
                double mean) {
  if (std::ssize(train.weights) != train.rows || std::ranges::min(train.weights) < 0 ||
      !(mean > 0) || !std::isfinite(mean)) {
    throw InputError(
        "the weights must be one finite number for each row, none negative and not all zero");
  }
  std::vector<double> weights(rows.size());
  std::ranges::transform(rows, weights.begin(),
                         [&](std::int64_t row) { return train.weights[row] / mean; });
  for (std::int64_t local = 0; local < shards.workers(); ++local) {
    shards.masses.push_back(std::accumulate(weights.begin() + shards.offsets[local],
                                            weights.begin() + shards.offsets[local + 1], 0.0));
  }
  shards.weights = at::tensor(weights, at::kDouble);
}

}  // namespace

HostedWorkers hosted_workers(std::int64_t workers, int rank, int ranks) {
  if (workers < ranks) {
    throw InputError(text("there are ", workers, " workers and ", ranks,
                          " ranks, but every rank needs a worker"));
  }
  const std::vector<std::int64_t> firsts = even_offsets(workers, ranks);
  return {firsts[rank], firsts[rank + 1] - firsts[rank]};
}

at::Tensor gather_features(const Table& table, std::span<const std::int64_t> rows) {
  const std::vector<std::int64_t> places = held_places(table, rows);
  const auto gather = [&]<typename T>(const std::vector<T>& values) {
    if (table.sparse()) {
      return gather_sparse(table, values, places);
    }
    const std::int64_t width = table.width();
    at::Tensor features = at::empty({std::ssize(rows), width}, c10::CppTypeToScalarType<T>::value);
    T* to = features.mutable_data_ptr<T>();
    for (const std::int64_t place : places) {
      to = std::copy_n(values.data() + place * width, width, to);
    }
    return features;
  };
  return std::visit(gather, table.features);
}

SampleRows sample_rows(const Table& table, const at::Tensor& x,
                       const std::vector<double>& classes) {
  const std::int64_t count = std::min<std::int64_t>(4, table.held_rows());
  const std::int64_t outputs = table.outputs();
  std::vector<std::int64_t> rows(count);
  std::vector<double> labels(count * outputs);
  for (std::int64_t k = 0; k < count; ++k) {
    rows[k] = table.held ? table.held->rows[k] : k;
    if (!table.labels.empty()) {
      std::copy_n(table.labels.begin() + rows[k] * outputs, outputs, labels.begin() + k * outputs);
    }
  }
  std::vector<std::int64_t> sizes = table.label_shape;
  sizes.insert(sizes.begin(), count);
  const at::Tensor y = at::tensor(labels, at::kDouble).view(sizes);
  const at::Tensor stored = x.defined() ? rows_of(x, rows) : gather_features(table, rows);
  const StoredRows numbers({stored, {}}, table.scale, at::kDouble, false);
  return {numbers.range(0, count).x.unflatten(1, table.shape), y,
          at::searchsorted(at::tensor(classes, at::kDouble), y)};
}

HeldRows rows_of_rank(const Dataset& data, const PartitionOptions& cluster, std::int64_t seed,
                      int rank, int ranks) {
  HeldRows held{part_of_rank(data.train, cluster, seed, rank, ranks).rows,
                even_slice(data.test ? data.test->rows : 0, rank, ranks),
                even_slice(data.validation ? data.validation->rows : 0, rank, ranks)};
  std::ranges::sort(held.train);
  return held;
}

void take_training_rows(Problem& problem, const TableTerm& term, std::array<double, 2> totals) {
  const Transport& ranks = *problem.transport;
  const Table& train = term.data.train;
  PartitionOptions cluster = problem.options.cluster;
  const bool own = term.has_own_rows();
  const HostedWorkers hosted = own ? hosted_workers(cluster.workers, ranks.rank(), ranks.size())
                                   : HostedWorkers{0, cluster.workers};
  cluster.workers = hosted.count;
  const RankPart part = part_of_rank(train, cluster, problem.options.seed, own ? 0 : ranks.rank(),
                                     own ? 1 : ranks.size());
  Shards shards = gather_rows(train, term.x, part.rows, problem, term.whole_targets);
  shards.first_worker = hosted.first + part.first_worker;
  shards.offsets = part.offsets;
  shards.total_rows = std::llround(totals[0]);
  if (term.rows == TableTerm::Rows::vacant) {
    shards.weights = at::zeros({shards.rows()}, at::kDouble);
    shards.masses.assign(shards.workers(), 0);
  } else if (!train.weights.empty()) {
    weigh_rows(shards, train, part.rows, totals[1] / totals[0]);
  }
  if (term.factor != 1) {
    shards.weights =
        term.factor *
        (shards.weights.defined() ? shards.weights : at::ones({shards.rows()}, at::kDouble));
  }
  problem.train = shards;
  problem.mean_weight = totals[1] > 0 ? totals[1] / totals[0] : 1;
  problem.loss_factor = term.factor;
  problem.origins = problem.closed_form() ? at::Tensor() : at::tensor(part.rows, at::kLong);
}

std::optional<Shards> test_slice(const Table& test, const TableTerm& term, const Problem& problem) {
  const Transport& ranks = *problem.transport;
  const std::vector<std::int64_t> rows = term.has_own_rows()
                                             ? even_slice(test.rows, 0, 1)
                                             : even_slice(test.rows, ranks.rank(), ranks.size());
  return rows.empty() ? std::nullopt
                      : std::optional(gather_rows(test, {}, rows, problem, term.whole_targets));
}

}  // namespace dingo
