#include "dingo/cluster/collector.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "dingo/cluster/crew.h"
#include "dingo/core/error.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

using Kind = ReplyPart::Kind;

/// Adds what the part costs each worker to `sent`.
void count_part(const ReplyPart& part, std::size_t number, std::vector<std::int64_t>& sent) {
  std::vector<std::int64_t> each;
  for (const at::Tensor& block : part.blocks) {
    if (block.defined() && block.dim() > 0) {
      const std::vector<std::int64_t> more = bytes_of_each(block);
      each.insert(each.end(), more.begin(), more.end());
    }
  }
  if (each.size() != sent.size() || (part.kind != Kind::gathered && part.blocks.size() != 1)) {
    throw InputError(text("part ", number, " of a reply must have a first dimension of ",
                          sent.size(), ", with an entry for each worker of the crew, but has ",
                          each.size()));
  }
  std::ranges::transform(sent, each, sent.begin(), std::plus());
}

at::ScalarType summing_type(Kind kind, at::ScalarType given) {
  if (kind == Kind::summed && at::isIntegralType(given, /*includeBool=*/true)) {
    return at::kLong;
  }
  return at::isComplexType(given) ? at::kComplexDouble : at::kDouble;
}

/// What the driver gets of a sum, as Replies describes it.
at::ScalarType finished_type(at::ScalarType summing, at::ScalarType given, at::ScalarType weights) {
  if (summing == at::kLong) {
    return summing;
  }
  return at::isComplexType(given) || given == at::kDouble ? given : weights;
}

}  // namespace

void Collector::add(const Crew& crew, const Reply& reply) {
  std::vector<std::int64_t> sent(crew.size());
  std::vector<double> shares(crew.size());
  for (std::int64_t i = 0; i < crew.size(); ++i) {
    shares[i] = crew.share(i);
  }
  std::vector<Joined> more;
  for (const ReplyPart& part : reply) {
    count_part(part, more.size(), sent);
    const at::ScalarType given = part.blocks[0].scalar_type();
    const at::ScalarType wide = summing_type(part.kind, given);
    Joined& joined = more.emplace_back(
        Joined{part.kind, finished_type(wide, given, like_.dtype().toScalarType()), {}});
    for (const at::Tensor& block : part.blocks) {
      const at::Tensor each = dense(block).to(like_.device());
      joined.blocks.push_back(part.kind == Kind::gathered ? each.clone()
                              : part.kind == Kind::summed
                                  ? each.sum(0, false, wide)
                                  : at::tensordot(upload(shares, like_.dtype(at::kDouble)).to(wide),
                                                  each.to(wide), {0}, {0}));
    }
  }
  join(std::move(more));
  for (std::int64_t i = 0; i < crew.size(); ++i) {
    workers_.push_back(crew.worker(i));
    shares_.push_back(shares[i]);
    bytes += sent[i];
    largest_bytes = std::max(largest_bytes, sent[i]);
  }
}

void Collector::join(std::vector<Joined> more) {
  if (workers_.empty()) {
    parts_ = std::move(more);
    return;
  }
  if (more.size() != parts_.size()) {
    throw InputError(text("every worker must reply with the same number of parts, but one has ",
                          parts_.size(), " and another ", more.size()));
  }
  for (std::size_t k = 0; k < more.size(); ++k) {
    Tensors& blocks = parts_[k].blocks;
    if (more[k].kind != parts_[k].kind) {
      throw InputError(text("the workers disagree on whether part ", k,
                            " of their reply is averaged, summed or gathered"));
    }
    if (more[k].kind == Kind::gathered) {
      blocks.insert(blocks.end(), more[k].blocks.begin(), more[k].blocks.end());
    } else if (more[k].blocks[0].sizes() == blocks[0].sizes() && more[k].type == parts_[k].type) {
      blocks[0].add_(more[k].blocks[0]);
    } else {
      throw InputError(text("part ", k, " of the reply is ", parts_[k].type, " ", blocks[0].sizes(),
                            " on one worker and ", more[k].type, " ", more[k].blocks[0].sizes(),
                            " on another, so it can be gathered but not added up"));
    }
  }
}

Parcel Collector::parcel() const {
  Parcel parcel;
  parcel.put_counts(
      {bytes, largest_bytes, products, tally.solves, tally.steps, tally.capped, tally.not_finite});
  parcel.put_count(std::ssize(parts_));
  for (const Joined& part : parts_) {
    parcel.put_counts({static_cast<std::int64_t>(part.kind), static_cast<std::int64_t>(part.type)});
    parcel.put_tensors(part.blocks);
  }
  parcel.put_counts(workers_);
  for (const double share : shares_) {
    parcel.put(share);
  }
  return parcel;
}

void Collector::add(Parcel parcel) {
  const std::vector<std::int64_t> counts = parcel.take_counts();
  bytes += counts[0];
  largest_bytes = std::max(largest_bytes, counts[1]);
  products += counts[2];
  tally.add(SolverTally{counts[3], counts[4], counts[5], counts[6]});
  std::vector<Joined> more;
  for (std::int64_t left = parcel.take_count(); left > 0; --left) {
    const std::vector<std::int64_t> kinds = parcel.take_counts();
    more.push_back({static_cast<Kind>(kinds[0]), static_cast<at::ScalarType>(kinds[1]),
                    parcel.take_tensors()});
  }
  const std::vector<std::int64_t> workers = parcel.take_counts();
  if (!workers.empty()) {
    join(std::move(more));
  }
  for (const std::int64_t worker : workers) {
    workers_.push_back(worker);
    shares_.push_back(parcel.take());
  }
}

Replies Collector::finish() const {
  std::vector<std::int64_t> order(workers_.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::int64_t i) { return workers_[i]; });
  const auto sorted = [&](const auto& items) {
    auto result = items;
    std::ranges::transform(order, result.begin(), [&](std::int64_t i) { return items[i]; });
    return result;
  };
  Replies replies;
  const std::vector<double> shares = sorted(shares_);
  replies.workers = sorted(workers_);
  replies.shares = upload(shares, like_.dtype(at::kDouble));
  replies.share = std::accumulate(shares.begin(), shares.end(), 0.0);
  for (const Joined& part : parts_) {
    const at::Tensor& first = part.blocks[0];
    replies.kinds.push_back(part.kind);
    at::Tensor& result = replies.parts.emplace_back();
    if (part.kind != Kind::gathered) {
      // Workers whose rows all have the weight 0 average to zero.
      const bool divides = part.kind == Kind::averaged && replies.share > 0;
      result = (divides ? first / replies.share : first).to(part.type);
    } else if (std::ranges::all_of(part.blocks, [&](const at::Tensor& block) {
                 return block.sizes().slice(1) == first.sizes().slice(1) &&
                        block.dtype() == first.dtype();
               })) {
      result = at::cat(part.blocks).index_select(0, upload(order, like_.device()));
    } else {
      Tensors each;
      for (const at::Tensor& block : part.blocks) {
        std::ranges::copy(block.unbind(), std::back_inserter(each));
      }
      replies.ragged[replies.parts.size() - 1] = sorted(each);
    }
  }
  return replies;
}

}  // namespace dingo
