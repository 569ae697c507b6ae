// Safaryan, Islamov, Qian and Richtarik, "FedNL: Making Newton-Type Methods Applicable to Federated
// Learning" (2022): FedNL-LS, with the Rank-R compressor and a Hessian learning rate of 1.

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/cluster/cluster.h"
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

    void describe(OptionVisitor& visitor) {
      visitor.count("rank", rank, Range::at_least(1),
                    "eigenpairs that a worker sends in an iteration");
      describe_rho(visitor, rho);
    }
  };
  static constexpr Caption caption{"FedNL", 14};

  FedNl(Cluster& cluster, const Options& options)
      : cluster_(&cluster),
        rank_(std::min(options.rank, cluster.dimension())),
        estimate_(
            cluster.add_state("Hessian estimate", {cluster.dimension(), cluster.dimension()})),
        task_(cluster.add_crew_task([this](Crew& crew, const Tensors&) { return learn(crew); })),
        line_search_(cluster, options.rho) {}

  Step step(State& state) override {
    cluster_->move_to(state.w);
    const Replies replies = cluster_->ask(task_);
    const ValueAndGradient here{replies[0].item<double>(), replies[1]};
    const at::Tensor b = state.iteration == 0 ? symmetric_from(replies[2]) : state.tensors.at("B");
    state.tensors["B"] = state.iteration == 0
                             ? b
                             : b + low_rank((replies[2] * replies.shares.unsqueeze(1)).flatten(),
                                            replies[3].flatten(0, 1));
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
  /// Replies f_i, its gradient and, at first, a triangle of H_i; later, eigenpairs of H_i - B_i.
  Reply learn(Crew& crew) const {
    const at::Tensor w = crew.point();
    const auto [f, g] = crew.evaluate(w);
    const at::Tensor h = crew.hessians(w)->matrices();
    at::Tensor& b = crew.state(estimate_);
    if (crew.iteration() == 0) {
      b = h;
      return {averaged(f), averaged(g), averaged(lower_triangle(h))};
    }
    const auto [all_values, all_vectors] = at::linalg_eigh((h - b).nan_to_num().to(at::kDouble));
    const at::Tensor largest = std::get<1>(all_values.abs().topk(rank_));
    const at::Tensor values =
        all_values.gather(1, largest).to(h.scalar_type()).where(h.isfinite().all(), NAN);
    const at::Tensor vectors =
        all_vectors.mT().take_along_dim(largest.unsqueeze(2), 1).to(h.scalar_type());
    b += low_rank(values, vectors);
    return {averaged(f), averaged(g), gathered(values), gathered(vectors)};
  }

  /// The sum of value v v' over the rows v of `vectors`.
  static at::Tensor low_rank(const at::Tensor& values, const at::Tensor& vectors) {
    return vectors.mT().matmul(values.to(vectors.scalar_type()).unsqueeze(-1) * vectors);
  }

  Cluster* cluster_;
  std::int64_t rank_;
  Slot estimate_;
  CrewTask task_;
  ValueSearch line_search_;
};

}  // namespace

DINGO_REGISTER_METHOD(FedNl, "fednl",
                      "Newton steps on Hessians that are learnt by low-rank messages");

}  // namespace dingo
