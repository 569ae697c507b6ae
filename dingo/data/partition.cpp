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

bool goes_by_labels(const std::string& kind) {
  return kind == "by-label" || kind == "shards" || kind.starts_with("dirichlet");
}

/// The rows of each distinct key, in the order given.
RowPools pools_by(std::span<const double> keys, const std::vector<std::int64_t>& order) {
  std::map<double, std::vector<std::int64_t>> by_key;
  for (const std::int64_t row : order) {
    by_key[keys[row]].push_back(row);
  }
  RowPools pools;
  for (auto& entry : by_key) {
    pools.push_back(std::move(entry.second));
  }
  return pools;
}

RowPools class_pools(std::span<const double> labels, const std::vector<std::int64_t>& order) {
  constexpr std::size_t most_classes = 1000;
  RowPools pools = pools_by(labels, order);
  if (pools.size() > most_classes) {
    throw InputError(text("cluster.partition: dirichlet needs at most ", most_classes,
                          " classes, but the data has ", pools.size(), " distinct labels"));
  }
  return pools;
}

Partition partition_of(const RowPools& workers) {
  Partition partition{{}, {0}};
  for (const std::vector<std::int64_t>& rows : workers) {
    partition.order.insert(partition.order.end(), rows.begin(), rows.end());
    partition.offsets.push_back(std::ssize(partition.order));
  }
  return partition;
}

Partition deal_by_ids(const std::vector<std::int64_t>& order, const PartitionOptions& options) {
  if (options.ids.size() != order.size() ||
      !std::ranges::all_of(options.ids, [](double id) { return std::isfinite(id); })) {
    throw InputError(text(
        "the partition by ids needs a worker's id for each of ", order.size(), " rows, but has ",
        options.ids.empty() ? "none; name their column in data.worker" : text(options.ids.size())));
  }
  const RowPools workers = pools_by(options.ids, order);
  if (std::ssize(workers) != options.workers) {
    throw InputError(text("the rows have ", workers.size(), " distinct ids, but there are ",
                          options.workers,
                          " workers for them. Ranks with rows of their own need equally many ids"));
  }
  return partition_of(workers);
}

/// The sorted rows are cut into equal shards, of which each worker draws a few (McMahan and others,
/// 2017).
Partition deal_shards(const std::vector<std::int64_t>& sorted, const PartitionOptions& options,
                      Random& random) {
  if (options.shards > std::ssize(sorted) / options.workers) {
    throw InputError(text("cluster.shards is ", options.shards, " for each of ", options.workers,
                          " workers, but the data has only ", sorted.size(), " training rows"));
  }
  std::vector<std::int64_t> shards(options.workers * options.shards);
  const std::vector<std::int64_t> cuts = even_offsets(std::ssize(sorted), std::ssize(shards));
  std::iota(shards.begin(), shards.end(), 0);
  random.shuffle(shards, std::ssize(shards));
  RowPools workers(options.workers);
  for (std::int64_t k = 0; k < std::ssize(shards); ++k) {
    std::vector<std::int64_t>& rows = workers[k / options.shards];
    rows.insert(rows.end(), sorted.begin() + cuts[shards[k]], sorted.begin() + cuts[shards[k] + 1]);
  }
  return partition_of(workers);
}

/// Each class is split among the workers by shares from Dirichlet(concentration) (Yurochkin and
/// others, 2019). A worker who is left without a row takes one from the largest.
Partition split_classes(const RowPools& classes, const PartitionOptions& options, Random& random) {
  RowPools workers(options.workers);
  std::vector<double> ends(options.workers);
  for (const std::vector<std::int64_t>& rows : classes) {
    std::ranges::generate(ends, [&] { return random.log_gamma(options.concentration); });
    std::ranges::transform(ends, ends.begin(),
                           [top = std::ranges::max(ends)](double x) { return std::exp(x - top); });
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    for (std::size_t k = 0; k < rows.size(); ++k) {
      const double place =
          ends.back() * (static_cast<double>(k) + 0.5) / static_cast<double>(rows.size());
      workers[std::ranges::lower_bound(ends, place) - ends.begin()].push_back(rows[k]);
    }
  }
  for (std::vector<std::int64_t>& rows : workers) {
    if (rows.empty()) {
      std::vector<std::int64_t>& largest =
          *std::ranges::max_element(workers, {}, std::ranges::size);
      rows = {largest.back()};
      largest.pop_back();
    }
  }
  return partition_of(workers);
}

/// Each worker draws its class shares from Dirichlet(concentration) and then its rows from those
/// shares (Hsu, Qi and Brown, 2019). Shards keep their sizes, so the last workers get what is left.
void deal_dirichlet(Partition& partition, RowPools pools, double concentration, Random& random) {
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
  visitor.choice("partition", partition,
                 {"random", "contiguous", "by-label", "shards", "dirichlet", "dirichlet-unequal",
                  "files", "ids"},
                 "how rows are dealt to the workers; files gives each one a file of data.train, "
                 "and ids goes by data.worker");
  visitor.number("concentration", concentration, Range::at_least(1e-6),
                 "the dirichlet partitions' parameter; smaller gives each worker fewer classes");
  visitor.count("shards", shards, Range::at_least(1),
                "for the partition shards, the runs of sorted rows that each worker gets");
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
  if (labels.empty() && goes_by_labels(kind)) {
    throw InputError(text("cluster.partition: ", kind, " needs labels, and the data has none"));
  }
  Partition partition{std::vector<std::int64_t>(rows), even_offsets(rows, options.workers)};
  std::iota(partition.order.begin(), partition.order.end(), 0);
  Random random(seed, Draw::partition);
  if (kind == "ids") {
    return deal_by_ids(partition.order, options);
  }
  if (kind == "by-label" || kind == "shards") {
    std::ranges::stable_sort(partition.order, {}, [&](std::int64_t row) { return labels[row]; });
  } else if (kind != "contiguous" && kind != "files") {
    random.shuffle(partition.order, rows);
  }
  if (kind == "dirichlet") {
    deal_dirichlet(partition, class_pools(labels, partition.order), options.concentration, random);
  }
  return kind == "shards" ? deal_shards(partition.order, options, random)
         : kind == "dirichlet-unequal"
             ? split_classes(class_pools(labels, partition.order), options, random)
             : partition;
}

Partition partition_table(const Table& table, const PartitionOptions& options, std::int64_t seed) {
  if (goes_by_labels(options.partition) && table.outputs() > 1) {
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
    throw InputError(text(
        "data.test_fraction or data.validation_fraction has held out every row of training file ",
        empty - partition.offsets.begin() + 1));
  }
  return partition;
}

}  // namespace dingo
