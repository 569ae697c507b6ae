#include "dingo/problem/assembly/steps.h"

#include <ATen/ATen.h>

#include <numeric>
#include <utility>

#include "dingo/core/random.h"

namespace dingo {

using Numbers = std::vector<std::int64_t>;

std::int64_t items_of(const Term& term) {
  return term.streamed()     ? std::ssize(term.batch_rows)
         : term.rows.empty() ? 1
                             : term.rows[0].size(0);
}

Dealer::Dealer(const Problem& problem)
    : problem_(&problem),
      hosted_(hosted_workers(problem.options.cluster.workers, problem.transport->rank(),
                             problem.transport->size())),
      pairs_(hosted_.count),
      masses_(hosted_.count) {
  const std::string& partition = problem.options.cluster.partition;
  if (partition != "random" && partition != "contiguous" && partition != "ids") {
    throw InputError(text("the partition ", partition,
                          " needs a table with labels; terms take random, contiguous or ids"));
  }
}

Numbers Dealer::deal(const Term& term, bool own_rows) {
  const ProblemOptions& options = problem_->options;
  const std::int64_t workers = options.cluster.workers;
  if (term.streamed() && workers != problem_->transport->size()) {
    throw InputError(
        text("it is streamed, so each rank is one worker, but there are ", workers, " workers"));
  }
  const std::int64_t parts = own_rows ? hosted_.count : workers;
  Numbers order(items_of(term));
  std::iota(order.begin(), order.end(), 0);
  if (options.cluster.partition == "random" && parts > 1 && !term.rows.empty()) {
    Random(options.seed, Draw::partition, number_).shuffle(order, std::ssize(order));
  }
  // The spare rows go round, so that small terms do not all fall to the first workers.
  Numbers offsets = even_offsets(std::ssize(order), parts);
  std::int64_t turn = term.rows.empty() ? 0 : dealt_ % parts;
  if (PartitionOptions by_ids = options.cluster; by_ids.partition == "ids" && !term.rows.empty()) {
    by_ids.workers = parts;
    Partition partition = partition_rows(std::ssize(order), {}, by_ids, options.seed);
    order = std::move(partition.order);
    offsets = std::move(partition.offsets);
    turn = 0;
  }
  Numbers mine;
  for (std::int64_t local = 0; local < hosted_.count; ++local) {
    const std::int64_t part = (local + (own_rows ? 0 : hosted_.first) + parts - turn) % parts;
    for (std::int64_t k = offsets[part]; k < offsets[part + 1]; ++k) {
      pairs_[local].insert(pairs_[local].end(), {number_, std::ssize(mine)});
      masses_[local] +=
          term.batch_rows.empty() ? 1 : static_cast<double>(term.batch_rows[order[k]]);
      mine.push_back(order[k]);
    }
  }
  dealt_ += own_rows ? 0 : std::ssize(order);
  ++number_;
  return mine;
}

double Dealer::mass() const {
  return std::reduce(masses_.begin(), masses_.end());
}

Shards Dealer::table(std::int64_t total_rows) const {
  Numbers all;
  Numbers offsets{0};
  for (const Numbers& pairs : pairs_) {
    all.insert(all.end(), pairs.begin(), pairs.end());
    all.insert(all.end(), pairs.empty() ? 2 : 0, -1);
    offsets.push_back(std::ssize(all) / 2);
  }
  return {.features = at::tensor(all, at::kLong).view({-1, 2}).to(problem_->options.device),
          .shape = {2},
          .targets = problem_->start.new_zeros({offsets.back()}),
          .offsets = offsets,
          .first_worker = hosted_.first,
          .total_rows = total_rows,
          .masses = masses_};
}

}  // namespace dingo
