// Safaryan, Islamov, Qian and Richtarik, "FedNL: Making Newton-Type Methods Applicable to Federated
// Learning" (2022): FedNL-LS, by default with the Rank-R compressor.

#include <ATen/ATen.h>

#include <algorithm>
#include <functional>

#include "dingo/cluster/supervisor.h"
#include "dingo/compression/compressor.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/methods/parts/batched_search.h"
#include "dingo/run/method.h"

namespace dingo {
namespace {

class FedNl final : public Method {
 public:
  struct Options {
    std::int64_t rank = 1;
    double rho = 1e-4;
    CompressorOptions compressor = {.name = "low-rank"};

    void describe(OptionVisitor& visitor) {
      visitor.count("rank", rank, Range::at_least(1),
                    "eigenpairs that a worker sends in an iteration");
      compressor.rank = rank;
      visitor.named_group("compressor",
                          std::bind_front(&CompressorOptions::describe_compressor, &compressor));
      describe_rho(visitor, rho);
    }
  };
  static constexpr Caption caption{"FedNL", 14};

  FedNl(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        form_{.size = cluster.dimension() * (cluster.dimension() + 1) / 2,
              .type = problem_of(cluster).start.scalar_type(),
              .side = cluster.dimension(),
              .device = problem_of(cluster).start.device()},
        compressor_(make_compressor(options.compressor, form_.size, "compressor")),
        estimate_(
            cluster.add_state("Hessian estimate", {cluster.dimension(), cluster.dimension()})),
        task_(cluster.add_crew_task([this](Crew& crew, const Tensors&) { return learn(crew); },
                                    most_at_once())),
        line_search_(cluster, options.rho) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    const Replies replies = cluster_->ask(task_);
    const ValueAndGradient here{replies[0].item<double>(), replies[1]};
    const at::Tensor change = symmetric_from(average_change(replies));
    const at::Tensor b = state.iteration == 0 ? change : state.tensors.at("B");
    state.tensors["B"] = state.iteration == 0 ? b : b + change;
    if (!state.tensors["B"].isfinite().all().item<bool>()) {
      return Step::failure(Reason::diverged, "a Hessian is not finite");
    }

    // p = -B^-1 g, with the eigenvalues raised to l2, or above rounding if there is no l2 term.
    const auto [values, vectors] = at::linalg_eigh(b.to(at::kDouble));
    const double least = std::max(cluster_->l2(), 1e-14 * values.abs().max().item<double>());
    const at::Tensor p =
        -vectors.mv(vectors.t().mv(here.gradient.to(at::kDouble)) / values.clamp_min(least));
    return line_search_.step(state, here, p.to(b.scalar_type()));
  }

 private:
  /// The matrices of a crew should stay in the cache, or take a part of a GPU's memory.
  std::int64_t most_at_once() const {
    return compressor_ && compressor_->takes_one()
               ? 1
               : (form_.device.is_cpu() ? 1 << 17 : 1 << 25) / form_.size;
  }

  /// Replies f_i, its gradient and a triangle of H_i - B_i, which after the first is compressed.
  Reply learn(Crew& crew) const {
    const at::Tensor w = crew.point();
    const auto [f, g] = crew.evaluate(w);
    const at::Tensor& b = crew.state(estimate_);
    at::Tensor change = lower_triangle(crew.hessians(w)->matrices() - b);
    Reply reply{averaged(f), averaged(g)};
    if (crew.iteration() == 0 || !compressor_) {
      reply.push_back(uncompressed(averaged(change)));
    } else {
      Compressor::Streams streams;
      for (std::int64_t i = 0; i < crew.size(); ++i) {
        streams.push_back(crew.random("Hessian", i));
      }
      const Tensors fields = compressor_->encode(change, form_, streams);
      change = learnt(fields, streams);
      for (const at::Tensor& field : fields) {
        reply.push_back(uncompressed(gathered(field)));
      }
    }
    b.add_(symmetric_from(change));
    return reply;
  }

  /// The Hessian's learning rate is 1, or 1/(1 + omega) for a compressor without bias.
  at::Tensor learnt(const Tensors& fields, const Compressor::Streams& streams) const {
    return compressor_->decode(fields, form_, streams) /
           (1 + compressor_->variance(form_).value_or(0));
  }

  at::Tensor average_change(const Replies& replies) const {
    if (replies.kinds[2] == ReplyPart::Kind::averaged) {
      return replies[2];
    }
    std::vector<Tensors> fields(replies.workers.size());
    for (std::size_t k = 2; k < replies.kinds.size(); ++k) {
      auto own = fields.begin();
      for (const at::Tensor& field : replies.each(k)) {
        own++->push_back(field.unsqueeze(0));
      }
    }
    const at::Tensor sum = replies[1].new_zeros({form_.size});
    for (std::int64_t i = 0; i < std::ssize(fields); ++i) {
      sum.addcmul_(learnt(fields[i], {cluster_->random("Hessian", i)})[0], replies.shares[i]);
    }
    return sum;
  }

  Cluster* cluster_;
  PartForm form_;
  std::shared_ptr<Compressor> compressor_;
  Slot estimate_;
  CrewTask task_;
  ValueSearch line_search_;
};

}  // namespace

DINGO_REGISTER_METHOD(FedNl, "fednl",
                      "Newton steps on Hessians that are learnt by compressed messages");

}  // namespace dingo
