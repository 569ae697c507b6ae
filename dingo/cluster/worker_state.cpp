#include "dingo/cluster/worker_state.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/cluster/exchange.h"
#include "dingo/core/error.h"
#include "dingo/data/storage.h"
#include "dingo/placement/gpu.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

bool consecutive(std::span<const std::int64_t> workers) {
  return std::ranges::adjacent_find(workers, [](auto a, auto b) { return b != a + 1; }) ==
         workers.end();
}

}  // namespace

std::vector<std::int64_t> WorkerState::Entry::stacked(std::int64_t workers) const {
  std::vector<std::int64_t> sizes = shape;
  sizes.insert(sizes.begin(), workers);
  return sizes;
}

WorkerState::WorkerState(const Problem& problem, Channel& channel)
    : problem_(&problem), exchange_(&channel.exchange()) {
  const auto piece = [this](const Request& in) {
    return local(Slot{std::llround(in.numbers[0])})
        .flatten()
        .slice(0, std::llround(in.numbers[1]), std::llround(in.numbers[2]));
  };
  const auto fetch = [piece, type = problem.start.scalar_type()](const Request& in) {
    return Answer::of({piece(in)}, type, Answer::Kind::gathered);
  };
  const auto store = [piece](const Request& in) {
    piece(in).copy_(in.tensors[0]);
    return Answer();
  };
  fetch_ = exchange_->add(fetch, {});
  store_ = exchange_->add(store, {});
}

void WorkerState::require_room(const std::string& name, double bytes_each) const {
  const Problem& problem = *problem_;
  const auto workers = static_cast<double>(problem.options.cluster.workers);
  const double own = bytes_each * static_cast<double>(problem.train.workers() + working_copies);
  const double copies = problem.transport->rank() == 0 ? copies_ * bytes_each * workers : 0;
  const auto require = [&](double needed, double free, const char* where) {
    if (needed > free) {
      throw InputError(text("the workers' state, with '", name, "', is ", size_text(bytes_each),
                            " for each of ", problem.options.cluster.workers, " workers, ",
                            size_text(bytes_each * workers), " in all. This rank needs ",
                            size_text(needed), where, " and has ", size_text(free),
                            "; use fewer cluster.workers, a smaller model or another method"));
    }
  };
  const std::optional<double> on_gpu = free_gpu_memory(problem.options.device);
  require(copies + (on_gpu ? 0 : own), available_memory(),
          " of memory, with working space and copies for checkpoints,");
  require(own, on_gpu.value_or(own), " on its GPU");
}

Slot WorkerState::add(const std::string& name, std::vector<std::int64_t> shape) {
  if (std::ranges::count(entries_, name, &Entry::name) > 0) {
    throw InputError(text("the workers' state has two parts named '", name, "'"));
  }
  auto bytes = static_cast<double>(problem_->start.element_size());
  for (const std::int64_t extent : shape) {
    if (extent < 0) {
      throw InputError(
          text("the workers' state '", name, "' cannot have the shape ", at::IntArrayRef(shape)));
    }
    bytes *= static_cast<double>(extent);
  }
  require_room(name, static_cast<double>(bytes_each_) + bytes);
  bytes_each_ += std::llround(bytes);
  entries_.push_back({name, std::move(shape), {}});
  return Slot{std::ssize(entries_) - 1};
}

const at::Tensor& WorkerState::local(Slot slot) {
  Entry& entry = entries_.at(static_cast<std::size_t>(slot));
  if (!entry.local.defined()) {
    entry.local = problem_->start.new_zeros(entry.stacked(problem_->train.workers()));
  }
  return entry.local;
}

at::Tensor WorkerState::read(Slot slot, std::span<const std::int64_t> workers) {
  const at::Tensor& all = local(slot);
  return consecutive(workers) ? all.narrow(0, workers[0], std::ssize(workers))
                              : all.index_select(0, upload(workers, all.device()));
}

void WorkerState::write(Slot slot, std::span<const std::int64_t> workers, const at::Tensor& value) {
  const Entry& entry = entries_.at(static_cast<std::size_t>(slot));
  if (!value.defined() || value.sizes() != entry.stacked(std::ssize(workers))) {
    throw InputError(
        text("the workers' state '", entry.name, "' must keep the shape ",
             at::IntArrayRef(entry.shape), " for each worker, but became ",
             value.defined() ? text(value.sizes(), " for ", workers.size()) : "undefined"));
  }
  const at::Tensor& all = local(slot);
  if (!consecutive(workers)) {
    all.index_copy_(0, upload(workers, all.device()), value.detach().to(all.options()));
  } else if (const at::Tensor view = read(slot, workers); !view.is_set_to(value)) {
    view.copy_(value.is_alias_of(all) ? value.detach().clone() : value.detach());
  }
}

bool WorkerState::is_anothers(Slot slot, const at::Tensor& value) const {
  const Entry& own = entries_.at(static_cast<std::size_t>(slot));
  return value.has_storage() && std::ranges::any_of(entries_, [&](const Entry& entry) {
           return &entry != &own && entry.local.defined() && value.is_alias_of(entry.local);
         });
}

/// Calls move(a request's numbers, each rank's piece of `whole`), with pieces small enough to cost
/// a GPU no room.
template <typename Move>
void WorkerState::in_pieces(std::size_t slot, const at::Tensor& whole, const Move& move) const {
  const std::int64_t longest = (std::int64_t{1} << 22U) / exchange_->ranks();
  const std::vector<std::int64_t> first = even_offsets(whole.size(0), exchange_->ranks());
  Tensors held;
  for (int rank = 0; rank < exchange_->ranks(); ++rank) {
    held.push_back(whole.slice(0, first[rank], first[rank + 1]).flatten());
  }
  for (std::int64_t begin = 0; begin < held[0].numel(); begin += longest) {
    Tensors pieces;
    for (const at::Tensor& all : held) {
      pieces.push_back(all.slice(0, begin, begin + longest));
    }
    move({static_cast<double>(slot), static_cast<double>(begin),
          static_cast<double>(begin + longest)},
         pieces);
  }
}

WorkerState::Saved WorkerState::save() {
  Saved saved;
  for (std::size_t k = 0; k < entries_.size(); ++k) {
    const at::Tensor whole = at::empty(entries_[k].stacked(problem_->options.cluster.workers),
                                       problem_->start.scalar_type());
    in_pieces(k, whole, [&](const std::vector<double>& place, const Tensors& pieces) {
      const Answer answer = exchange_->call(Request{.step = fetch_, .numbers = place});
      for (std::size_t rank = 0; rank < pieces.size(); ++rank) {
        pieces[rank].copy_(answer.parts[0].blocks[rank]);
      }
    });
    saved[entries_[k].name] = whole;
  }
  return saved;
}

void WorkerState::restore(const Saved& saved) {
  for (std::size_t k = 0; k < entries_.size(); ++k) {
    const std::vector<std::int64_t> shape = entries_[k].stacked(problem_->options.cluster.workers);
    const auto found = saved.find(entries_[k].name);
    if (found == saved.end() || found->second.sizes() != shape) {
      throw InputError(text("cannot resume: the snapshot does not hold the workers' state '",
                            entries_[k].name, "' with the shape ", at::IntArrayRef(shape)));
    }
    in_pieces(k, found->second, [&](const std::vector<double>& place, const Tensors& pieces) {
      std::vector<std::optional<Request>> by_rank;
      for (const at::Tensor& piece : pieces) {
        by_rank.emplace_back(Request::of(store_, {piece, place}));
      }
      exchange_->call(by_rank);
    });
  }
}

}  // namespace dingo
