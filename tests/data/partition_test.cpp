#include "dingo/data/partition.h"

#include <algorithm>
#include <catch2/catch.hpp>
#include <numeric>
#include <set>
#include <string>
#include <vector>

namespace dingo::testing {
namespace {

std::vector<double> ten_classes() {
  std::vector<double> labels(2000);
  for (std::size_t row = 0; row < labels.size(); ++row) {
    labels[row] = static_cast<double>(row * 7 % 10);
  }
  return labels;
}

TEST_CASE("skewed partitions give each row to one worker, and each worker a row") {
  const std::vector<double> labels = ten_classes();
  const PartitionOptions options{GENERATE(1, 50, 1000), GENERATE("shards", "dirichlet-unequal"),
                                 GENERATE(1e-6, 0.5)};
  Partition partition = partition_rows(2000, labels, options, GENERATE(0, 1));
  std::vector<std::int64_t> all(2000);
  std::iota(all.begin(), all.end(), 0);
  std::ranges::sort(partition.order);
  CHECK(partition.order == all);
  CHECK(std::ssize(partition.offsets) == options.workers + 1);
  CHECK(std::ranges::adjacent_find(partition.offsets, std::greater_equal()) ==
        partition.offsets.end());
}

TEST_CASE("sorted shards bound a worker's classes, and a concentration sets the spread of sizes") {
  const std::vector<double> labels = ten_classes();
  const Partition shards = partition_rows(2000, labels, {.workers = 50, .partition = "shards"}, 0);
  std::multiset<std::size_t> classes;
  for (std::int64_t first = 0; first < 2000; first += 40) {
    std::set<double> seen;
    std::for_each_n(shards.order.begin() + first, 40,
                    [&](std::int64_t row) { seen.insert(labels[row]); });
    classes.insert(seen.size());
  }
  CHECK(*classes.rbegin() == 2);
  CHECK(classes.count(2) > 35);

  const auto largest = [&](double concentration) {
    std::vector<std::int64_t> sizes =
        partition_rows(2000, labels, {20, "dirichlet-unequal", concentration}, 0).offsets;
    std::adjacent_difference(sizes.begin(), sizes.end(), sizes.begin());
    return std::ranges::max(sizes);
  };
  CHECK(largest(1e4) <= 110);
  CHECK(largest(0.1) > 180);
}

}  // namespace
}  // namespace dingo::testing
