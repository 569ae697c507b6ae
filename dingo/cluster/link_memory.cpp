#include "dingo/cluster/link_memory.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"
#include "dingo/data/storage.h"
#include "dingo/placement/gpu.h"
#include "dingo/solvers/upload.h"

namespace dingo {
namespace {

constexpr const char* link_prefix = "compress/";

at::Tensor as_letters(const std::string& name) {
  return at::tensor(std::vector<std::uint8_t>(name.begin(), name.end()), at::kByte);
}

std::string from_letters(const at::Tensor& letters) {
  return {static_cast<const char*>(letters.const_data_ptr()), letters.nbytes()};
}

}  // namespace

LinkMemory::LinkMemory(const Problem& problem, Exchange& exchange)
    : problem_(&problem), exchange_(&exchange) {
  const auto fetch = [this](const Request& in) {
    const at::Tensor& all = rows_for_each(from_letters(in.tensors[0]), std::llround(in.numbers[0]));
    return Answer::of({all.slice(0, 0, problem_->train.workers()).cpu()}, all.scalar_type(),
                      Answer::Kind::gathered);
  };
  const auto store = [this](const Request& in) {
    kept_[from_letters(in.tensors[0])] =
        in.tensors[1].to(problem_->start.options(), false, /*copy=*/true);
    return Answer();
  };
  fetch_ = exchange.add(fetch, {});
  store_ = exchange.add(store, {});
}

std::string LinkMemory::name_of(bool up, char what, std::initializer_list<std::int64_t> piece) {
  std::string name = text(link_prefix, up ? "up/" : "down/", what);
  for (const std::int64_t number : piece) {
    name += text("/", number);
  }
  return name;
}

void LinkMemory::require_room(std::int64_t numbers) const {
  const Problem& problem = *problem_;
  const bool driver = problem.transport->rank() == 0;
  const std::int64_t workers = problem.options.cluster.workers;
  const double each =
      static_cast<double>(numbers) * static_cast<double>(problem.start.element_size());
  const double own = each * static_cast<double>(driver ? workers : problem.train.workers());
  const std::optional<double> on_gpu = free_gpu_memory(problem.options.device);
  // A checkpoint is held twice while it is read.
  const double on_host = (driver ? 2 * own : 0) + (on_gpu ? 0 : own);
  if (own > 1e8 && (on_host > available_memory() || own > on_gpu.value_or(own))) {
    throw InputError(
        text("compress: shift and feedback keep ", size_text(each), " for each of ", workers,
             " workers. With copies for checkpoints, this rank has no room for that; use fewer "
             "cluster.workers, or no shift and no feedback"));
  }
}

at::Tensor& LinkMemory::rows_for_each(const std::string& name, std::int64_t size) {
  const std::int64_t count = problem_->transport->rank() == 0 ? problem_->options.cluster.workers
                                                              : problem_->train.workers();
  const auto found = kept_.find(name);
  if (found != kept_.end() && found->second.size(0) == count) {
    return found->second;
  }
  require_room(size);
  return kept_[name] = read(name, {}, size).repeat({count, 1});
}

at::Tensor LinkMemory::places(std::span<const std::int64_t> workers) const {
  return upload(workers, problem_->start.device()) - problem_->train.first_worker;
}

at::Tensor LinkMemory::read(const std::string& name, std::span<const std::int64_t> workers,
                            std::int64_t size) {
  if (!workers.empty()) {
    return rows_for_each(name, size).index_select(0, places(workers));
  }
  const auto found = kept_.find(name);
  return found != kept_.end() ? found->second : problem_->start.new_zeros({1, size});
}

void LinkMemory::write(const std::string& name, std::span<const std::int64_t> workers,
                       const at::Tensor& rows) {
  const at::Tensor stored = rows.to(problem_->start.scalar_type());
  if (workers.empty()) {
    kept_[name] = stored;
  } else {
    rows_for_each(name, rows.size(1)).index_copy_(0, places(workers), stored);
  }
}

bool LinkMemory::differs_down() const {
  return std::ranges::any_of(kept_, [](const auto& entry) {
    return entry.first.starts_with(text(link_prefix, "down")) && entry.second.size(0) > 1;
  });
}

LinkMemory::Saved LinkMemory::save() {
  Saved saved;
  for (const auto& [name, rows] : kept_) {
    if (exchange_->ranks() > 1 && name.starts_with(name_of(true, 'e', {}))) {
      const Request request{.step = fetch_,
                            .tensors = {as_letters(name)},
                            .numbers = {static_cast<double>(rows.size(1))}};
      saved[name] = at::cat(exchange_->call(request).parts[0].blocks);
    } else {
      saved[name] = rows.to(at::kCPU, rows.scalar_type(), false, /*copy=*/true);
    }
  }
  return saved;
}

void LinkMemory::restore(const Saved& saved) {
  const std::vector<std::int64_t> first =
      even_offsets(problem_->options.cluster.workers, exchange_->ranks());
  for (const auto& [name, rows] : saved) {
    if (!name.starts_with(link_prefix)) {
      continue;
    }
    std::vector<std::optional<Request>> by_rank;
    for (int rank = 0; rank < exchange_->ranks(); ++rank) {
      const at::Tensor own =
          rank == 0 || rows.size(0) == 1 ? rows : rows.slice(0, first[rank], first[rank + 1]);
      by_rank.emplace_back(Request{.step = store_, .tensors = {as_letters(name), own}});
    }
    exchange_->call(by_rank);
  }
}

}  // namespace dingo
