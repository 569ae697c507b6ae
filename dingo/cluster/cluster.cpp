#include "dingo/cluster/cluster.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <numeric>
#include <utility>

#include "dingo/cluster/crew_tasks.h"
#include "dingo/core/error.h"
#include "dingo/data/partition.h"
#include "dingo/derivatives/stored_rows.h"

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

/// Times an exchange.
class Cluster::Stopwatch {
 public:
  explicit Stopwatch(Cluster& cluster) : cluster_(&cluster), began_(now()) {}
  void stop() const {
    cluster_->exchange_seconds_ += std::chrono::duration<double>(now() - began_).count();
  }

 private:
  std::chrono::steady_clock::time_point now() const {
    if (cluster_->waits_for_device_) {
      cluster_->problem_->start[0].item();
    }
    return std::chrono::steady_clock::now();
  }

  Cluster* cluster_;
  std::chrono::steady_clock::time_point began_;
};

Cluster::Cluster(const Problem& problem, Channel& channel, Workers& workers, Ledger& ledger)
    : problem_(&problem),
      channel_(&channel),
      workers_(&workers),
      ledger_(&ledger),
      size_(problem.options.cluster.workers),
      seed_(problem.options.seed),
      first_workers_(even_offsets(size_, problem.transport->size())),
      crews_(std::make_shared<CrewTasks>(problem, channel, workers)) {
  move_ = channel.add([&workers, like = problem.start.options()](const Message& point) {
    workers.move_to(point.vectors.to(like, false, true).flatten());
    return Message{};
  });
  address_one_ = channel.add([this](Message request) {
    workers_->only_ = pop_count(request) - problem_->train.first_worker;
    const Task task{pop_count(request)};
    Message reply = tasks_.at(task)(request);
    workers_->only_.reset();
    return reply;
  });
  evaluate_ = add_task([](Workers& local, const Message&) { return local.value_and_gradient(); });
  multiply_ = add_task([](Workers& local, const Message& in) {
    return Message{local.hessian_products(in.vectors)};
  });
}

Task Cluster::add_task(Work work) {
  return add_task_in(problem_->start.scalar_type(), std::move(work));
}

Task Cluster::add_task_in(at::ScalarType type, Work work) {
  const Channel::Handler handler = [this, work = std::move(work)](const Message& request) {
    const std::int64_t before = workers_->products();
    Message reply = work(*workers_, request);
    const SolverTally tally = workers_->take_tally();
    for (const std::int64_t count : {tally.not_finite, tally.capped, tally.steps, tally.solves,
                                     workers_->products() - before}) {
      reply.numbers.push_back(static_cast<double>(count));
    }
    return reply;
  };
  return tasks_.emplace(Task{channel_->add_in(type, handler)}, handler).first->first;
}

CrewTask Cluster::add_crew_task(CrewWork work, std::int64_t most_at_once) {
  return crews_->add(std::move(work), most_at_once);
}

Slot Cluster::add_state(const std::string& name, std::vector<std::int64_t> shape) {
  return crews_->state().add(name, std::move(shape));
}

void Cluster::move_to(const at::Tensor& w) {
  pending_point_ = w;
  informed_workers_.clear();
  informed_ranks_.clear();
}

void Cluster::count_round(std::int64_t bytes, std::int64_t link_bytes) {
  ledger_->rounds += 1;
  ledger_->bytes += bytes;
  ledger_->link_bytes += link_bytes;
}

int Cluster::rank_of(std::int64_t worker) const {
  if (worker < 0 || worker >= size_) {
    throw InputError(
        text("there is no worker ", worker, "; they are numbered from 0 to ", size_ - 1));
  }
  return static_cast<int>(std::ranges::upper_bound(first_workers_, worker) -
                          first_workers_.begin() - 1);
}

void Cluster::send_to(const std::vector<std::int64_t>& workers, std::int64_t bytes) {
  const std::int64_t links = workers.empty() ? size_ : std::ssize(workers);
  std::set<int> ranks{0};  // For solve_beside_driver.
  for (const std::int64_t worker : workers) {
    ranks.insert(rank_of(worker));
  }
  const Message point{pending_point_};
  std::int64_t uninformed = 0;
  if (point.vectors.defined() && links == size_) {
    uninformed = size_ - std::ssize(informed_workers_);
    pending_point_.reset();
    channel_->call(move_, point);
  } else if (point.vectors.defined()) {
    for (const std::int64_t worker : workers) {
      uninformed += informed_workers_.insert(worker).second ? 1 : 0;
    }
    for (const int rank : ranks) {
      if (informed_ranks_.insert(rank).second) {
        channel_->call_one(rank, move_, point);
      }
    }
  }
  count_round(links * bytes + uninformed * payload_bytes(point),
              bytes + (uninformed > 0 ? payload_bytes(point) : 0));
}

Message Cluster::received(std::int64_t links, Message reply) {
  ledger_->hvps += pop_count(reply);
  tally_.add(SolverTally{pop_count(reply), pop_count(reply), pop_count(reply), pop_count(reply)});
  count_round(links * payload_bytes(reply), payload_bytes(reply));
  return reply;
}

Message Cluster::exchange(Task task, const Message& request) {
  const Stopwatch watch(*this);
  send_to({}, payload_bytes(request));
  Message reply = channel_->call(static_cast<std::int64_t>(task), request);
  watch.stop();
  return received(size_, std::move(reply));
}

Message Cluster::exchange_joining(
    Task task, const std::function<at::Tensor(const at::Tensor&, const at::Tensor&)>& join) {
  const Stopwatch watch(*this);
  send_to({}, 0);
  std::vector<Message> replies = channel_->call_each(static_cast<std::int64_t>(task), {});
  Message& all = replies[0];
  for (const Message& reply : std::span(replies).subspan(1)) {
    all.vectors = join(all.vectors, reply.vectors);
    std::ranges::transform(all.numbers, reply.numbers, all.numbers.begin(), std::plus());
  }
  watch.stop();
  return received(size_, std::move(all));
}

Message Cluster::exchange_with(std::int64_t worker, Task task, const Message& request) {
  const Stopwatch watch(*this);
  send_to({worker}, payload_bytes(request));
  Message addressed = request;
  addressed.numbers.insert(addressed.numbers.end(),
                           {static_cast<double>(task), static_cast<double>(worker)});
  Message reply = channel_->call_one(rank_of(worker), address_one_, addressed);
  watch.stop();
  return received(1, std::move(reply));
}

Replies Cluster::ask(CrewTask task, const Tensors& request) {
  return ask(task, request, participants(1));
}

Replies Cluster::ask(CrewTask task, const Tensors& request, std::vector<std::int64_t> workers) {
  std::ranges::sort(workers);
  if (workers.empty() || std::ranges::adjacent_find(workers) != workers.end()) {
    throw InputError("a request must go to at least one worker, and to none twice");
  }
  std::int64_t bytes = 0;
  for (const at::Tensor& tensor : request) {
    bytes += bytes_of_one(tensor);
  }
  const Stopwatch watch(*this);
  send_to(workers, bytes);
  const Collector replies = crews_->ask(task, request, workers, iteration_, exchanges_++);
  watch.stop();
  ledger_->hvps += replies.products;
  tally_.add(replies.tally);
  count_round(replies.bytes, replies.largest_bytes);
  return replies.finish();
}

Random Cluster::random(std::string_view purpose, std::int64_t worker) const {
  return {seed_, purpose, iteration_, worker};
}

std::vector<std::int64_t> Cluster::participants(double share) const {
  if (!(share >= 0 && share <= 1)) {
    throw InputError(text("the share of workers that take part must be from 0 to 1, not ", share));
  }
  std::vector<std::int64_t> workers(size_);
  std::iota(workers.begin(), workers.end(), 0);
  const auto count = std::max<std::int64_t>(1, std::llround(share * static_cast<double>(size_)));
  if (count < size_) {
    random("participants").shuffle(workers, count);
    workers.resize(count);
    std::ranges::sort(workers);
  }
  return workers;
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

at::Tensor Cluster::gram_products_beside_driver(const at::Tensor& vectors) const {
  return gram_products_beside_driver(vectors, problem_->train.rows());
}

at::Tensor Cluster::gram_products_beside_driver(const at::Tensor& vectors,
                                                std::int64_t most_rows) const {
  return gram_products(spread_sample(one_shard(problem_->train, 0), most_rows), vectors);
}

}  // namespace dingo
