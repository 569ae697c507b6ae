#include "dingo/cluster/cluster.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/data/partition.h"

// On the wire a reply ends with counts of the workers' products and solves. Like the channel's
// headers, they are framing and are not counted as payload.

namespace dingo {
namespace {

std::int64_t pop_count(Message& message) {
  const auto last = static_cast<std::int64_t>(message.numbers.back());
  message.numbers.pop_back();
  return last;
}

std::int64_t payload_bytes(const Message& message) {
  return static_cast<std::int64_t>((message.vectors.defined() ? message.vectors.nbytes() : 0) +
                                   message.numbers.size() * sizeof(double));
}

}  // namespace

Cluster::Cluster(const Problem& problem, Channel& channel, Workers& workers, Ledger& ledger)
    : channel_(&channel),
      workers_(&workers),
      ledger_(&ledger),
      size_(problem.options.cluster.workers),
      seed_(problem.options.seed),
      first_workers_(even_offsets(size_, problem.transport->size())) {
  move_ = channel.add([&workers, like = problem.start.options()](const Message& point) {
    workers.move_to(point.vectors.to(like, false, true).flatten());
    return Message{};
  });
  evaluate_ = add_task([](Workers& local, const Message&) { return local.value_and_gradient(); });
  multiply_ = add_task([](Workers& local, const Message& in) {
    return Message{local.hessian_products(in.vectors)};
  });
}

Task Cluster::add_task(Work work) {
  return Task{channel_->add([this, work = std::move(work)](const Message& request) {
    const std::int64_t before = workers_->products();
    Message reply = work(*workers_, request);
    const SolverTally tally = workers_->take_tally();
    for (const std::int64_t count : {tally.not_finite, tally.capped, tally.steps, tally.solves,
                                     workers_->products() - before}) {
      reply.numbers.push_back(static_cast<double>(count));
    }
    return reply;
  })};
}

void Cluster::count_round(std::int64_t links, std::int64_t bytes) {
  ledger_->rounds += 1;
  ledger_->link_bytes += bytes;
  ledger_->bytes += links * bytes;
}

Message Cluster::deliver(std::int64_t links, Task task, const Message& request, const Call& call) {
  const Message point{std::exchange(pending_point_, {})};
  count_round(links, payload_bytes(point) + payload_bytes(request));
  if (point.vectors.defined()) {
    call(move_, point);
  }
  Message reply = call(static_cast<std::int64_t>(task), request);
  ledger_->hvps += pop_count(reply);
  tally_.add(SolverTally{pop_count(reply), pop_count(reply), pop_count(reply), pop_count(reply)});
  count_round(links, payload_bytes(reply));
  return reply;
}

Message Cluster::exchange(Task task, const Message& request) {
  return deliver(size_, task, request, std::bind_front(&Channel::call, channel_));
}

Message Cluster::exchange_with(std::int64_t worker, Task task, const Message& request) {
  const auto rank = std::ranges::upper_bound(first_workers_, worker) - first_workers_.begin() - 1;
  return deliver(1, task, request,
                 std::bind_front(&Channel::call_one, channel_, static_cast<int>(rank)));
}

ValueAndGradient Cluster::evaluate() {
  const Message reply = exchange(evaluate_);
  return {reply.numbers[0], reply[0]};
}

at::Tensor Cluster::hessian_product(const at::Tensor& v) {
  return exchange(multiply_, message({v})).vectors.view_as(v);
}

at::Tensor Cluster::solve_beside_driver(LocalSolve job) {
  job.first_only = true;
  const at::ScalarType dtype = job.given.scalar_type();
  const std::int64_t before = workers_->products();
  const at::Tensor results = workers_->solve(std::move(job));
  ledger_->hvps += workers_->products() - before;
  tally_.add(workers_->take_tally());
  return results.to(dtype);
}

}  // namespace dingo
