#include "dingo/cluster/cluster.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/data/partition.h"

// On the wire a request ends with a flag that says whether its last vector is a new point, and a
// reply ends with the count of Hessian-vector products. Like the channel's headers, these two
// numbers are framing and are not counted as payload.

namespace dingo {
namespace {

double pop_number(Message& message) {
  const double last = message.numbers.back();
  message.numbers.pop_back();
  return last;
}

}  // namespace

Cluster::Cluster(const Problem& problem, Channel& channel, Workers& workers, Ledger& ledger)
    : channel_(&channel),
      workers_(&workers),
      ledger_(&ledger),
      size_(problem.options.cluster.workers),
      seed_(problem.options.seed),
      first_workers_(even_offsets(size_, problem.transport->size())) {
  evaluate_ = add_task([](Workers& local, const Message&) { return local.value_and_gradient(); });
  multiply_ = add_task([](Workers& local, const Message& in) {
    return Message{local.hessian_products(in.vectors)};
  });
}

Task Cluster::add_task(Work work) {
  return Task{channel_->add([this, work = std::move(work)](Message request) {
    if (pop_number(request) != 0) {
      const std::int64_t others = request.vector_count() - 1;
      workers_->move_to(request[others]);
      request.vectors = others == 0 ? at::Tensor() : request.vectors.narrow(0, 0, others);
    }
    const std::int64_t before = workers_->products();
    Message reply = work(*workers_, request);
    reply.numbers.push_back(static_cast<double>(workers_->products() - before));
    return reply;
  })};
}

void Cluster::count_round(std::int64_t links, const Message& payload) {
  const auto bytes =
      static_cast<std::int64_t>((payload.vectors.defined() ? payload.vectors.nbytes() : 0) +
                                payload.numbers.size() * sizeof(double));
  ledger_->rounds += 1;
  ledger_->link_bytes += bytes;
  ledger_->bytes += links * bytes;
}

Message Cluster::deliver(std::int64_t links, Message request,
                         const std::function<Message(const Message&)>& call) {
  const at::Tensor point = std::exchange(pending_point_, {});
  if (point.defined()) {
    request.vectors =
        request.vectors.defined() ? at::vstack({request.vectors, point}) : at::vstack({point});
  }
  count_round(links, request);
  request.numbers.push_back(point.defined() ? 1 : 0);
  Message reply = call(request);
  ledger_->hvps += static_cast<std::int64_t>(pop_number(reply));
  count_round(links, reply);
  return reply;
}

Message Cluster::exchange(Task task, const Message& request) {
  return deliver(size_, request, [&](const Message& framed) {
    return channel_->call(static_cast<std::int64_t>(task), framed);
  });
}

Message Cluster::exchange_with(std::int64_t worker, Task task, const Message& request) {
  const auto rank = std::ranges::upper_bound(first_workers_, worker) - first_workers_.begin() - 1;
  return deliver(1, request, [&](const Message& framed) {
    return channel_->call_one(static_cast<int>(rank), static_cast<std::int64_t>(task), framed);
  });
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
  return results.to(dtype);
}

}  // namespace dingo
