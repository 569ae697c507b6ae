#include "dingo/cluster/cluster.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <numeric>
#include <utility>

#include "dingo/cluster/exchange.h"
#include "dingo/cluster/link.h"
#include "dingo/cluster/rank_workers.h"
#include "dingo/cluster/worker_state.h"
#include "dingo/core/error.h"
#include "dingo/data/partition.h"
#include "dingo/derivatives/stored_rows.h"

namespace dingo {
namespace {

std::int64_t bytes_of_numbers(const std::vector<double>& numbers) {
  return std::ssize(numbers) * std::int64_t{sizeof(double)};
}

/// What the ledger counts for one worker.
std::int64_t bytes_of_request(const Request& request) {
  std::int64_t sum = bytes_of_numbers(request.numbers) +
                     (request.point.defined() ? bytes_of_one(request.point) : 0);
  sum += request.statistics.defined() ? bytes_of_one(request.statistics) : 0;
  for (const at::Tensor& tensor : request.tensors) {
    sum += bytes_of_one(tensor);
  }
  for (const Parcel& parcel : request.parcels) {
    sum += parcel.bytes()[0];
  }
  return sum;
}

void adopt_point(RankWorkers& rank, const at::Tensor& point) {
  rank.move_to(point.to(rank.problem().start.options(), false, /*copy=*/true).flatten());
}

/// Whether the first entries of `vectors` are those of `gradient`.
bool begins_with(const at::Tensor& vectors, const at::Tensor& gradient) {
  return vectors.device() == gradient.device() && vectors.is_floating_point() &&
         vectors.element_size() >= 4 &&
         vectors.flatten().slice(0, 0, gradient.numel()).equal(gradient[0].to(vectors.dtype()));
}

}  // namespace

/// Times an exchange.
class Cluster::Stopwatch {
 public:
  explicit Stopwatch(Cluster& cluster) : cluster_(&cluster), began_(now()) {}
  double stop() const {
    const double seconds = std::chrono::duration<double>(now() - began_).count();
    cluster_->exchange_seconds_ += seconds;
    return seconds;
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
      exchange_(&channel.exchange()),
      workers_(&workers),
      addressed_(workers),
      ledger_(&ledger),
      size_(problem.options.cluster.workers),
      seed_(problem.options.seed),
      first_workers_(even_offsets(size_, problem.transport->size())),
      state_(std::make_shared<WorkerState>(problem, channel)),
      link_(std::make_shared<Link>(problem, *exchange_)) {
  exchange_->on_turn([&workers] { RankWorkers::behind(workers).refusal = nullptr; });
  evaluate_ = add_task([](Workers& local, const Message&) { return local.value_and_gradient(); });
  link_->first_step = static_cast<std::int64_t>(evaluate_);
  multiply_ = add_task([](Workers& local, const Message& in) {
    return Message{local.hessian_products(in.vectors)};
  });
}

std::int64_t Cluster::add_step(std::function<Answer(RankWorkers&, const Request&)> step,
                               bool reducible) {
  const auto counted = [this, step = std::move(step)](const Request& request) {
    RankWorkers& rank = RankWorkers::behind(*workers_);
    const std::int64_t before = rank.products();
    Answer answer;
    if (Trainer* trainer = rank.trainer()) {
      trainer->begin(request.statistics);
    }
    link_->receive_down(request, [&](const Request& own) {
      if (own.point.defined()) {
        adopt_point(rank, own.point);
      }
      answer.join(step(rank, own));
    });
    answer.trained = rank.trainer() != nullptr ? rank.trainer()->finish() : Trainer::Report();
    answer.counters.add({.products = rank.products() - before, .solves = workers_->take_tally()});
    return answer;
  };
  return exchange_->add(counted, {.reducible = reducible, .counted = true});
}

Task Cluster::add_task(Work work) {
  return add_task_in(problem_->start.scalar_type(), std::move(work));
}

Task Cluster::add_task_in(at::ScalarType type, Work work) {
  return add_sums_task(type, false, Cut::rows, std::move(work));
}

Task add_cut_task(Cluster& cluster, at::ScalarType type, Cut cut, Cluster::Work work) {
  return cluster.add_sums_task(type, false, cut, std::move(work));
}

Task Cluster::add_sums_task(at::ScalarType type, bool by_rank, Cut cut, Work work) {
  const auto step = [=, this, work = std::move(work)](RankWorkers& rank, const Request& request) {
    if (!request.workers.empty() || link_->compressor(true) != nullptr) {
      return rank.one_by_one(request, *link_, cut, type, [&](Workers one) {
        return work(addressed_ = std::move(one), request.message());
      });
    }
    addressed_ = rank.sums();
    const std::int64_t before = rank.evaluations;
    Answer answer = Answer::of(work(addressed_, request.message()), type,
                               by_rank ? Answer::Kind::gathered : Answer::Kind::summed);
    Counters& counters = answer.counters;
    counters.bytes = counters.largest_bytes * rank.problem().train.workers();
    // If the gradient goes up anyway, a few more numbers spare the trace an exchange.
    const RankWorkers::Here* here = rank.here();
    if (here != nullptr && rank.evaluations > before && !answer.parts.empty() &&
        begins_with(by_rank ? answer.parts[0].blocks[0] : answer.parts[0].sum,
                    here->sums.vectors)) {
      counters.evaluated = 1;
      counters.values = here->terms;
      counters.values.insert(counters.values.begin(), here->sums.numbers[0]);
    }
    return answer;
  };
  return Task{add_step(step, !by_rank)};
}

CrewTask Cluster::add_crew_task(CrewWork work, std::int64_t most_at_once) {
  return add_crews(std::move(work), std::max<std::int64_t>(most_at_once, 1), false);
}

CrewTask Cluster::add_dense_crew_task(CrewWork work) {
  return add_crews(std::move(work), size_, true);
}

CrewTask Cluster::add_crews(CrewWork work, std::int64_t most_at_once, bool reducible) {
  const auto step = [=, this, work = std::move(work)](RankWorkers& rank, const Request& request) {
    return rank.in_crews(request, *state_, *link_, work, most_at_once);
  };
  return CrewTask{add_step(step, reducible)};
}

Slot Cluster::add_state(const std::string& name, std::vector<std::int64_t> shape) {
  return state_->add(name, std::move(shape));
}

void Cluster::move_to(const at::Tensor& w) {
  pending_point_ = w;
  packed_point_.reset();
  informed_workers_.clear();
  informed_ranks_.clear();
}

std::size_t Cluster::rank_of(std::int64_t worker) const {
  return std::ranges::upper_bound(first_workers_, worker) - first_workers_.begin() - 1;
}

std::vector<std::optional<Request>> Cluster::deal(const Request& request) {
  std::vector<std::optional<Request>> by_rank(exchange_->ranks());
  for (const std::int64_t worker : request.workers) {
    const std::size_t rank = rank_of(worker);
    std::optional<Request>& own = by_rank[rank];
    if (!own) {
      own = request;
      own->workers.clear();
      if (!informed_ranks_.insert(static_cast<int>(rank)).second) {
        own->point.reset();
        std::erase_if(own->parcels,
                      [](const Parcel& parcel) { return parcel.part == Parcel::point; });
      }
    }
    own->workers.push_back(worker);
  }
  if (pending_point_.defined() && informed_ranks_.insert(0).second) {
    // For solve_beside_driver.
    adopt_point(RankWorkers::behind(*workers_),
                packed_point_ ? packed_point_->parcels[0].opened : request.point);
  }
  return by_rank;
}

Answer Cluster::send_alike(Request& request, Cut cut) {
  const bool to_all = request.workers.empty();
  std::int64_t uninformed = 0;
  std::int64_t point_bytes = 0;
  at::Tensor point;
  if (pending_point_.defined()) {
    const std::int64_t informed = std::ssize(informed_workers_);
    informed_workers_.insert(request.workers.begin(), request.workers.end());
    uninformed = (to_all ? size_ : std::ssize(informed_workers_)) - informed;
    // It is packed once, however many requests bring it to the workers.
    Request carrier{.point = pending_point_.detach().contiguous(), .serial = request.serial};
    if (link_->compressor(false) != nullptr && !packed_point_) {
      link_->send_down(carrier, Cut::whole, {});
      packed_point_ = std::make_shared<Request>(carrier);
    }
    point_bytes = uninformed > 0 ? bytes_of_request(packed_point_ ? *packed_point_ : carrier) : 0;
    point = packed_point_ ? at::Tensor() : carrier.point;
  }
  link_->send_down(request, cut, {});
  const std::int64_t bytes = bytes_of_request(request);
  request.point = point;
  if (pending_point_.defined() && packed_point_) {
    request.parcels.push_back(packed_point_->parcels[0]);
  }
  ledger_->bytes +=
      (to_all ? size_ : std::ssize(request.workers)) * bytes + uninformed * point_bytes;
  ledger_->link_bytes += bytes + point_bytes;
  if (!to_all) {
    return exchange_->call(deal(request));
  }
  pending_point_.reset();
  return exchange_->call(request);
}

Answer Cluster::send_apart(const Request& request, Cut cut) {
  std::vector<std::int64_t> workers = request.workers;
  if (workers.empty()) {
    workers = participants(1);
  }
  std::vector<std::optional<Request>> by_rank(exchange_->ranks());
  std::int64_t most = 0;
  for (const std::int64_t worker : workers) {
    Request one = request;
    one.workers.clear();
    one.point = pending_point_.defined() && informed_workers_.insert(worker).second ? pending_point_
                                                                                    : at::Tensor();
    link_->send_down(one, cut, {worker});
    ledger_->bytes += bytes_of_request(one);
    most = std::max(most, bytes_of_request(one));
    std::optional<Request>& own = by_rank[rank_of(worker)];
    if (own) {
      std::ranges::move(one.parcels, std::back_inserter(own->parcels));
    } else {
      own = std::move(one);
    }
    own->workers.push_back(worker);
  }
  ledger_->link_bytes += most;
  return exchange_->call(by_rank);
}

Answer Cluster::call(Request request, Cut cut) {
  const Stopwatch watch(*this);
  for (const std::int64_t worker : request.workers) {
    if (worker < 0 || worker >= size_) {
      throw InputError(
          text("there is no worker ", worker, "; they are numbered from 0 to ", size_ - 1));
    }
  }
  if (request.workers.empty()) {
    request.workers = cohort_;
  } else if (std::ssize(request.workers) == size_) {
    request.workers.clear();
  }
  const std::int64_t before = ledger_->link_bytes;
  ledger_->rounds += 1;
  request.statistics = statistics_;
  // Once some workers have missed a message, each has a shift and an error of its own.
  const bool apart = link_->options.compress.down.remembers() &&
                     (!request.workers.empty() || link_->memory.differs_down());
  Answer answer = apart ? send_apart(request, cut) : send_alike(request, cut);
  link_->receive_up(answer);
  const double seconds = watch.stop();

  Counters& counters = answer.counters;
  if (const Trainer::Report& trained = answer.trained; trained.workers > 0) {
    statistics_ = trained.share > 0 ? trained.sum / trained.share : statistics_;
    counters.bytes += trained.workers * bytes_of_one(trained.sum);
    counters.largest_bytes += bytes_of_one(trained.sum);
  }
  const std::int64_t numbers = bytes_of_numbers(answer.numbers);
  const std::int64_t all =
      counters.bytes + numbers * (request.workers.empty() ? size_ : std::ssize(request.workers));
  const std::int64_t longest = counters.largest_bytes + numbers;
  if (on_exchange_) {
    on_exchange_(request.workers, seconds, ledger_->link_bytes - before, longest);
  }
  ledger_->rounds += 1;
  ledger_->bytes += all;
  ledger_->link_bytes += longest;
  ledger_->link_bytes_up += longest;
  if (ledger_->bytes_up) {
    *ledger_->bytes_up += all;
  }
  ledger_->hvps += counters.products;
  tally_.add(counters.solves);
  return answer;
}

Message Cluster::exchange(Task task, const Message& request) {
  return exchange_joining(task, request, nullptr);
}

Message Cluster::exchange_joining(Task task, const Message& request, const Join& join) {
  Request to_all = Request::of(static_cast<std::int64_t>(task), request);
  to_all.serial = --exchanges_of_sums_;
  const Answer answer = call(std::move(to_all), Cut::rows);
  Message reply = answer.message();
  if (const double share = answer.share(); !cohort_.empty() && share > 0) {
    reply.vectors = reply.vectors.defined() ? reply.vectors / share : reply.vectors;
    std::ranges::for_each(reply.numbers, [&](double& number) { number /= share; });
  }
  for (const at::Tensor& of_rank : answer.parts.empty() ? Tensors() : answer.parts[0].blocks) {
    reply.vectors = reply.vectors.defined() ? join(reply.vectors, of_rank) : of_rank;
  }
  if (answer.counters.evaluated == exchange_->ranks()) {
    paid_ = {workers_->point(), reply.vectors.flatten().slice(0, 0, dimension()).clone(),
             answer.counters.values};
  }
  return reply;
}

Message Cluster::exchange_with(std::int64_t worker, Task task, const Message& request) {
  Request addressed = Request::of(static_cast<std::int64_t>(task), request);
  addressed.workers = {worker};
  addressed.serial = --exchanges_of_sums_;
  return call(std::move(addressed), Cut::rows).message();
}

Replies Cluster::ask(CrewTask task, const Tensors& request) {
  return call({.step = static_cast<std::int64_t>(task), .serial = exchanges_++, .tensors = request},
              Cut::whole)
      .replies(problem_->start.options());
}

Replies Cluster::ask(CrewTask task, const Tensors& request, std::vector<std::int64_t> workers) {
  std::ranges::sort(workers);
  if (workers.empty() || std::ranges::adjacent_find(workers) != workers.end()) {
    throw InputError("a request must go to at least one worker, and to none twice");
  }
  return call({static_cast<std::int64_t>(task), {}, std::move(workers), exchanges_++, request},
              Cut::whole)
      .replies(problem_->start.options());
}

Random Cluster::random(std::string_view purpose, std::int64_t worker) const {
  return {seed_, purpose, exchange_->iteration(), worker};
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
