#include "dingo/data/partition.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <numeric>

#include "dingo/core/error.h"
#include "dingo/core/random.h"

namespace dingo {
namespace {

using RowPools = std::vector<std::vector<std::int64_t>>;

/// Picks a class that has rows left, with probability proportional to exp(log_shares).
std::size_t draw_class(const RowPools& pools, const std::vector<double>& log_shares,
                       Random& random) {
  std::size_t best = 0;
  double top = -std::numeric_limits<double>::infinity();
  for (std::size_t c = 0; c < pools.size(); ++c) {
    // The Gumbel-max trick needs no normalisation, so shares far below 1e-308 still compare.
    const double score = log_shares[c] - std::log(-std::log(random.uniform()));
    if (!pools[c].empty() && (score > top || pools[best].empty())) {
      best = c;
      top = score;
    }
  }
  return best;
}

/// Each worker draws its class shares from Dirichlet(concentration) and then its rows from those
/// shares (Hsu, Qi and Brown, 2019). Shards keep their sizes, so the last workers get what is left.
void deal_dirichlet(Partition& partition, std::span<const double> labels, double concentration,
                    Random& random) {
  constexpr std::size_t most_classes = 1000;
  std::map<double, std::vector<std::int64_t>> by_label;
  for (const std::int64_t row : partition.order) {
    by_label[labels[row]].push_back(row);
  }
  if (by_label.size() > most_classes) {
    throw InputError(text("cluster.partition: dirichlet needs at most ", most_classes,
                          " classes, but the data has ", by_label.size(), " distinct labels"));
  }
  RowPools pools;
  for (auto& entry : by_label) {
    pools.push_back(std::move(entry.second));
  }
  std::vector<double> log_shares(pools.size());
  for (std::size_t worker = 0; worker + 1 < partition.offsets.size(); ++worker) {
    std::ranges::generate(log_shares, [&] { return random.log_gamma(concentration); });
    for (auto at = partition.offsets[worker]; at < partition.offsets[worker + 1]; ++at) {
      std::vector<std::int64_t>& pool = pools[draw_class(pools, log_shares, random)];
      partition.order[at] = pool.back();
      pool.pop_back();
    }
  }
}

}  // namespace

void PartitionOptions::describe(OptionVisitor& visitor) {
  visitor.count("workers", workers, Range::at_least(1),
                "the number of workers, over all processes");
  visitor.choice("partition", partition, {"random", "contiguous", "by-label", "dirichlet", "files"},
                 "how rows are dealt to the workers; files gives each one a file of data.train");
  visitor.number("concentration", concentration, Range::at_least(1e-6),
                 "the dirichlet partition's parameter; smaller gives each worker fewer classes");
}

std::vector<std::int64_t> even_offsets(std::int64_t items, std::int64_t parts) {
  std::vector<std::int64_t> offsets(parts + 1);
  for (std::int64_t part = 0; part <= parts; ++part) {
    offsets[part] = part * (items / parts) + std::min(part, items % parts);
  }
  return offsets;
}

Partition partition_rows(std::int64_t rows, std::span<const double> labels,
                         const PartitionOptions& options, std::int64_t seed) {
  const std::string kind = validated(options).partition;
  if (options.workers > rows) {
    throw InputError(text("cluster.workers is ", options.workers, ", but the data has only ", rows,
                          " training rows and every worker needs one"));
  }
  if (labels.empty() && (kind == "by-label" || kind == "dirichlet")) {
    throw InputError(text("cluster.partition: ", kind, " needs labels, and the data has none"));
  }
  Partition partition{std::vector<std::int64_t>(rows), even_offsets(rows, options.workers)};
  std::iota(partition.order.begin(), partition.order.end(), 0);
  Random random(seed, Draw::partition);
  if (kind == "by-label") {
    std::ranges::stable_sort(partition.order, {}, [&](std::int64_t row) { return labels[row]; });
  } else if (kind != "contiguous" && kind != "files") {
    random.shuffle(partition.order, rows);
  }
  if (kind == "dirichlet") {
    deal_dirichlet(partition, labels, options.concentration, random);
  }
  return partition;
}

Partition partition_table(const Table& table, const PartitionOptions& options, std::int64_t seed) {
  const bool by_label = options.partition == "by-label" || options.partition == "dirichlet";
  if (by_label && table.outputs() > 1) {
    throw InputError(text("cluster.partition: ", options.partition,
                          " needs one label for each row, not ", table.outputs()));
  }
  Partition partition = partition_rows(table.rows, table.labels, options, seed);
  if (options.partition != "files") {
    return partition;
  }
  partition.offsets = table.file_offsets;
  const std::int64_t files = std::max<std::int64_t>(std::ssize(partition.offsets) - 1, 0);
  if (files != options.workers) {
    throw InputError(text("cluster.partition: files gives each worker a file, but there are ",
                          files, " training files and cluster.workers is ", options.workers));
  }
  if (const auto empty = std::ranges::adjacent_find(partition.offsets);
      empty != partition.offsets.end()) {
    throw InputError(text("data.test_fraction has held out every row of training file ",
                          empty - partition.offsets.begin() + 1));
  }
  return partition;
}

}  // namespace dingo
