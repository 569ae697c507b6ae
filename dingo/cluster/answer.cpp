#include "dingo/cluster/answer.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

using Kind = Answer::Kind;
using Part = Answer::Part;

void add_numbers(std::vector<double>& sums, const std::vector<double>& more) {
  sums.resize(std::max(sums.size(), more.size()));
  std::ranges::transform(more, sums, sums.begin(), std::plus());
}

at::ScalarType summing_type(Kind kind, at::ScalarType given) {
  if (kind == Kind::summed && at::isIntegralType(given, /*includeBool=*/true)) {
    return at::kLong;
  }
  return at::isComplexType(given) ? at::kComplexDouble : at::kDouble;
}

/// What the driver gets of a sum, as Replies describes it.
at::ScalarType finished_type(Kind kind, at::ScalarType given, at::ScalarType weights) {
  if (summing_type(kind, given) == at::kLong) {
    return at::kLong;
  }
  return at::isComplexType(given) || given == at::kDouble ? given : weights;
}

/// Over the workers of a block, which have these shares.
at::Tensor sum_of_block(Kind kind, const at::Tensor& block, std::span<const double> shares,
                        const at::TensorOptions& like) {
  const at::Tensor each = dense(block).to(like.device());
  const at::ScalarType wide = summing_type(kind, each.scalar_type());
  return kind == Kind::summed ? each.sum(0, false, wide)
                              : at::tensordot(upload(shares, like.dtype(at::kDouble)).to(wide),
                                              each.to(wide), {0}, {0});
}

bool blocks_are_shorter(const Part& part, std::int64_t bytes) {
  return bytes <= part.sum.numel() * static_cast<std::int64_t>(at::elementSize(part.type));
}

void join_part(Part& part, Part more) {
  if (more.kind != part.kind) {
    throw InputError(text("the workers disagree on whether part ", part.name,
                          " of their reply is averaged, summed or gathered"));
  }
  std::ranges::move(more.blocks, std::back_inserter(part.blocks));
  if (!part.sum.defined()) {
    return;
  }
  if (more.sum.sizes() != part.sum.sizes() || more.type != part.type) {
    throw InputError(text("part ", part.name, " of the reply is ", part.type, " ", part.sum.sizes(),
                          " on one worker and ", more.type, " ", more.sum.sizes(),
                          " on another, so it can be gathered but not added up"));
  }
  part.sum.add_(more.sum);
  if (part.block_bytes && more.block_bytes &&
      blocks_are_shorter(part, *part.block_bytes + *more.block_bytes)) {
    *part.block_bytes += *more.block_bytes;
  } else {
    part.block_bytes.reset();
    part.blocks.clear();
  }
}

}  // namespace

void require_one_each(const ReplyPart& part, std::int64_t number, std::int64_t workers) {
  std::int64_t entries = 0;
  for (const at::Tensor& block : part.blocks) {
    entries += block.defined() && block.dim() > 0 ? block.size(0) : 0;
  }
  if (entries != workers || (part.kind != Kind::gathered && part.blocks.size() != 1)) {
    throw InputError(text("part ", number, " of a reply must have a first dimension of ", workers,
                          ", with an entry for each worker of the crew, but has ", entries));
  }
}

void Counters::add(const Counters& more) {
  bytes += more.bytes;
  largest_bytes = std::max(largest_bytes, more.largest_bytes);
  products += more.products;
  solves.add(more.solves);
  evaluated += more.evaluated;
  add_numbers(values, more.values);
}

Answer Answer::of(const Message& reply, at::ScalarType type, Kind kind) {
  Answer answer;
  answer.empty_ = false;
  answer.numbers = reply.numbers;
  if (const at::Tensor& given = reply.vectors; given.defined()) {
    // A sum grows in place, so it is copied unless nothing else refers to it.
    const bool shared =
        given.use_count() > 1 || given.storage().use_count() > 1 || !given.storage().resizable();
    const at::Tensor vectors = given.to(type, false, shared).detach().contiguous();
    Part& part = answer.parts.emplace_back(Part{"vectors", kind, type});
    (kind == Kind::gathered ? part.blocks.emplace_back() : part.sum) = vectors;
    answer.counters.largest_bytes = bytes_of_one(vectors);
  }
  return answer;
}

Answer Answer::of_numbers(std::vector<double> numbers) {
  Answer answer;
  answer.numbers = std::move(numbers);
  return answer;
}

Answer Answer::of(const Members& members, const Reply& reply, const at::TensorOptions& like,
                  bool remote) {
  Answer answer;
  answer.empty_ = false;
  answer.workers_ = members.workers;
  answer.shares_ = members.shares;
  std::vector<std::int64_t> sent(members.workers.size());
  for (ReplyPart given : reply) {
    const std::int64_t number = std::ssize(answer.parts);
    require_one_each(given, number, std::ssize(sent));
    std::vector<std::int64_t> each;
    for (at::Tensor& block : given.blocks) {
      block = block.is_sparse() ? block.detach().coalesce() : block;
      std::ranges::copy(bytes_of_each(block), std::back_inserter(each));
    }
    std::ranges::transform(sent, each, sent.begin(), std::plus());
    Part& part = answer.parts.emplace_back(Part{
        std::to_string(number), given.kind,
        finished_type(given.kind, given.blocks[0].scalar_type(), like.dtype().toScalarType())});
    if (given.kind != Kind::gathered) {
      part.sum = sum_of_block(given.kind, given.blocks[0], answer.shares_, like);
      const std::int64_t bytes = std::reduce(each.begin(), each.end());
      if (!remote || !blocks_are_shorter(part, bytes)) {
        continue;
      }
      part.block_bytes = bytes;
    }
    for (const at::Tensor& block : given.blocks) {
      part.blocks.push_back(block.detach().clone());
    }
  }
  answer.counters.bytes = std::reduce(sent.begin(), sent.end());
  answer.counters.largest_bytes = std::ranges::max(sent);
  return answer;
}

void Answer::join(Answer more) {
  counters.add(more.counters);
  trained.add(more.trained);
  add_numbers(numbers, more.numbers);
  std::ranges::move(more.shipments, std::back_inserter(shipments));
  if (more.empty_) {
    return;
  }
  std::ranges::copy(more.workers_, std::back_inserter(workers_));
  std::ranges::copy(more.shares_, std::back_inserter(shares_));
  if (std::exchange(empty_, false)) {
    parts = std::move(more.parts);
    return;
  }
  if (more.parts.size() != parts.size()) {
    throw InputError(text("every worker must reply with the same number of parts, but one has ",
                          parts.size(), " and another ", more.parts.size()));
  }
  for (std::size_t k = 0; k < parts.size(); ++k) {
    join_part(parts[k], std::move(more.parts[k]));
  }
}

Message Answer::message() const {
  return {parts.empty()            ? at::Tensor()
          : parts[0].sum.defined() ? parts[0].sum.to(parts[0].type)
                                   : parts[0].sum,
          numbers};
}

Replies Answer::replies(const at::TensorOptions& like) const {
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
  replies.shares = upload(shares, like.dtype(at::kDouble));
  replies.share = std::accumulate(shares.begin(), shares.end(), 0.0);
  for (const Part& part : parts) {
    replies.kinds.push_back(part.kind);
    at::Tensor& result = replies.parts.emplace_back();
    if (part.kind != Kind::gathered) {
      // Workers whose rows all have the weight 0 average to zero.
      const bool divides = part.kind == Kind::averaged && replies.share > 0;
      result = (divides ? part.sum / replies.share : part.sum).to(part.type);
      continue;
    }
    Tensors blocks;
    for (const at::Tensor& block : part.blocks) {
      blocks.push_back(dense(block).to(like.device()));
    }
    if (std::ranges::all_of(blocks, [&](const at::Tensor& block) {
          return block.sizes().slice(1) == blocks[0].sizes().slice(1) &&
                 block.dtype() == blocks[0].dtype();
        })) {
      result = at::cat(blocks).index_select(0, upload(order, like.device()));
    } else {
      Tensors each;
      for (const at::Tensor& block : blocks) {
        std::ranges::copy(block.unbind(), std::back_inserter(each));
      }
      replies.ragged[replies.parts.size() - 1] = sorted(each);
    }
  }
  return replies;
}

Tensors Answer::take_sums() {
  Tensors sums;
  for (Part& part : parts) {
    if (part.kind != Kind::gathered) {
      sums.push_back(std::exchange(part.sum, {}).to(part.type).contiguous());
    }
  }
  return sums;
}

void Answer::put_sums(Tensors sums) {
  auto next = sums.begin();
  for (Part& part : parts) {
    if (part.kind != Kind::gathered) {
      part.sum = std::move(*next++);
    }
  }
}

void Answer::write(PacketWriter& out) const {
  const SolverTally& solves = counters.solves;
  for (const std::int64_t count :
       {counters.bytes, counters.largest_bytes, counters.products, solves.solves, solves.steps,
        solves.capped, solves.not_finite, counters.evaluated}) {
    out.count(count);
  }
  out.numbers(counters.values);
  out.count(trained.workers);
  if (trained.workers > 0) {
    out.tensor(trained.sum);
    out.numbers(std::array{trained.share});
  }
  out.count(empty_ ? 1 : 0);
  out.numbers(numbers);
  out.ranges(workers_);
  out.repeats(shares_);
  out.count(std::ssize(shipments));
  for (const Shipment& shipment : shipments) {
    out.ranges(shipment.members.workers);
    out.repeats(shipment.members.shares);
    out.count(std::ssize(shipment.kinds));
    for (const Kind kind : shipment.kinds) {
      out.count(static_cast<std::int64_t>(kind));
    }
    write_parcels(out, shipment.parcels);
  }
  out.count(std::ssize(parts));
  for (const Part& part : parts) {
    out.words(part.name);
    out.count(static_cast<std::int64_t>(part.kind));
    out.count(static_cast<std::int64_t>(part.type));
    out.tensor(part.sum.defined() && part.blocks.empty() ? part.sum.to(part.type) : at::Tensor());
    out.tensors(part.blocks);
  }
}

Answer Answer::read(PacketReader& in, const at::TensorOptions& like) {
  Answer answer;
  answer.counters = {in.count(), in.count(),
                     in.count(), {in.count(), in.count(), in.count(), in.count()},
                     in.count(), in.numbers()};
  if (const std::int64_t workers = in.count(); workers > 0) {
    answer.trained = {in.tensor(), in.numbers().at(0), workers};
  }
  answer.empty_ = in.count() == 1;
  answer.numbers = in.numbers();
  answer.workers_ = in.ranges();
  answer.shares_ = in.repeats();
  answer.shipments.resize(in.count());
  for (Shipment& shipment : answer.shipments) {
    shipment.members = {in.ranges(), in.repeats()};
    shipment.kinds.resize(in.count());
    std::ranges::generate(shipment.kinds, [&] { return static_cast<Kind>(in.count()); });
    shipment.parcels = read_parcels(in);
  }
  answer.parts.resize(in.count());
  for (Part& part : answer.parts) {
    part = {in.words(), static_cast<Kind>(in.count()), static_cast<at::ScalarType>(in.count()),
            in.tensor(), in.tensors()};
    if (part.kind == Kind::gathered) {
      continue;
    }
    std::span<const double> shares(answer.shares_);
    for (const at::Tensor& block : std::exchange(part.blocks, {})) {
      const at::Tensor sum = sum_of_block(part.kind, block, shares.first(block.size(0)), like);
      part.sum = part.sum.defined() ? part.sum.add_(sum) : sum;
      shares = shares.subspan(block.size(0));
    }
  }
  return answer;
}

}  // namespace dingo
