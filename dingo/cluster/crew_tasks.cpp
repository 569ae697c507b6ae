#include "dingo/cluster/crew_tasks.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <functional>
#include <utility>

#include "dingo/cluster/local_crew.h"
#include "dingo/core/error.h"
#include "dingo/derivatives/backend.h"

namespace dingo {

CrewTasks::CrewTasks(const Problem& problem, Channel& channel, Workers& workers)
    : problem_(&problem),
      channel_(&channel),
      workers_(&workers),
      state_(problem, channel),
      handler_(channel.add_in(at::kByte, std::bind_front(&CrewTasks::answer, this))) {}

CrewTask CrewTasks::add(Cluster::CrewWork work, std::int64_t most_at_once) {
  entries_.push_back({std::move(work), std::max<std::int64_t>(most_at_once, 1)});
  return CrewTask{std::ssize(entries_) - 1};
}

Collector CrewTasks::ask(CrewTask task, const Tensors& request,
                         const std::vector<std::int64_t>& workers, std::int64_t iteration,
                         std::int64_t exchange) {
  Parcel parcel;
  parcel.put_counts({static_cast<std::int64_t>(task), iteration, exchange});
  parcel.put_counts(workers);
  parcel.put_tensors(request);
  Collector all(problem_->start.options());
  for (const Message& reply :
       channel_->call_each(handler_, parcel.sealed(problem_->start.device()))) {
    all.add(Parcel(reply));
  }
  return all;
}

Message CrewTasks::answer(const Message& sealed) {
  constexpr std::int64_t vectors = 16;  // That a task may hold, with its solver's and temporaries.
  Parcel parcel(sealed);
  const std::vector<std::int64_t> header = parcel.take_counts();
  const Entry& entry = entries_.at(header[0]);
  const CrewContext context{problem_, &workers_->backend(), &state_, workers_->w_, header[1],
                            header[2]};
  GroupWork work;
  for (const std::int64_t worker : parcel.take_counts()) {
    if (const std::int64_t local = worker - problem_->train.first_worker;
        local >= 0 && local < problem_->train.workers()) {
      work.workers.push_back(local);
    }
  }
  work.most_at_once = entry.most_at_once;
  work.bytes_each =
      vectors * static_cast<std::int64_t>(problem_->start.nbytes()) + state_.working_bytes();
  work.memory_budget = problem_->memory_budget();

  const Tensors request = parcel.take_tensors();
  const auto version = [&] {
    return request.empty() || request[0].is_inference() ? 0 : request[0]._version();
  };
  const std::int64_t before = version();
  Collector collector(problem_->start.options());
  work.body = [&](std::span<const std::int64_t> locals, Evaluator& evaluator) {
    LocalCrew crew(context, locals, evaluator);
    collector.add(crew, entry.work(crew, request));
    // The tensors are views of one buffer, and so share a version.
    if (version() != before) {
      throw InputError(
          "a task changed its request in place, which the next workers would see; clone it first");
    }
    crew.store_state();
    collector.products += crew.products();
    collector.tally.add(crew.workspace().tally());
  };
  workers_->backend().work_alone(work);
  return collector.parcel().sealed(problem_->start.device());
}

}  // namespace dingo
