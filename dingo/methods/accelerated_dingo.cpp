#include "dingo/methods/accelerated_dingo.h"

#include <ATen/ATen.h>

#include <functional>
#include <limits>

#include "dingo/methods/parts/local_solves.h"
#include "dingo/solvers/batch.h"
#include "dingo/solvers/subspace.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// The shortest x that minimises |a x - b|, for a tall matrix in float64. LibTorch's SVD, and so
/// its pinv, leaves its workspace unaligned, and the rounding then changes from run to run. The
/// driver that allows for a deficient rank exists only on the CPU, so it gets the small factor.
at::Tensor least_squares(const at::Tensor& a, const at::Tensor& b) {
  const auto [q, r] = at::linalg_qr(a);
  const double negligible = std::numeric_limits<double>::epsilon() * static_cast<double>(a.size(0));
  const auto solved = at::linalg_lstsq(r.cpu(), q.t().mv(b).cpu(), negligible, "gelsd");
  return std::get<0>(solved).to(a.device());
}

}  // namespace

// The state holds g, the direction v if the last iteration found it, and `recent`, the latest
// directions and steps.
Step AcceleratedDingo::step(State& state) {
  auto& kept = state.tensors;
  const at::Tensor w = state.w;
  cluster_->move_to(w);
  if (!kept.contains("g")) {
    kept["g"] = cluster_->evaluate().gradient;
  }
  if (!kept.contains("v")) {
    kept["v"] = cluster_->exchange(solves_, message({kept.at("g")}))[0];
  }
  const at::Tensor v = kept.extract("v").mapped();
  const at::Tensor vectors =
      kept.contains("recent") ? at::vstack({v, kept.at("recent")}) : at::vstack({v});

  const std::optional<Step> taken = subspace_step(state, vectors);
  Step step = taken ? *taken : dingo_.step(state);
  kept["recent"] = at::vstack({state.w - w, vectors}).slice(0, 0, 2 * options_.memory);
  return step;
}

std::optional<Step> AcceleratedDingo::subspace_step(State& state, const at::Tensor& vectors) {
  const at::Tensor g = state.tensors.at("g");
  const Message basis = message(orthonormal_basis(vectors, 1e-4));
  if (basis.vector_count() == 0) {
    return std::nullopt;
  }

  // p = B c, where c minimises |g + H B c|.
  const at::Tensor hb = cluster_->hessian_product(basis.vectors).to(at::kDouble);
  if (!hb.isfinite().all().item<bool>()) {
    return std::nullopt;
  }
  const at::Tensor c = -least_squares(hb.t(), g.to(at::kDouble));
  const at::Tensor p = basis.vectors.to(at::kDouble).t().mv(c).to(g.scalar_type());
  const at::Tensor hp = hb.t().mv(c).to(g.scalar_type());
  const double slope = dingo::dot(hp, g);
  if (!(-slope >= options_.dingo.theta * dingo::dot(g, g))) {
    return std::nullopt;
  }

  // Expect the whole step to pass: ask for the gradient there and the next direction together.
  const at::Tensor next = state.w + p;
  cluster_->move_to(next);
  const Message ahead = cluster_->exchange(gradient_and_solves_, message({g + hp}));
  if (line_search_.passes(g, ahead[0], 1, slope)) {
    state.w = next;
    state.tensors["g"] = ahead[0].clone();
    state.tensors["v"] = ahead[1].clone();
    return Step{.size = 1};
  }

  cluster_->move_to(state.w);
  const auto accepted = line_search_.search(state.w, g, p, slope, 2 * options_.dingo.trial_steps);
  if (!accepted) {
    return std::nullopt;
  }
  state.w = accepted->w;
  state.tensors["g"] = accepted->gradient;
  return Step{.size = step_size(accepted->halvings), .gradient_ratio = accepted->gradient_ratio};
}

/// Given r, replies H_i^+ r.
Message AcceleratedDingo::local_solves(Workers& workers, const Message& in) const {
  const auto solve = [&](WorkerGroup& local) {
    batch::minres_qlp(local, local.given(0), local.result(0), options_.dingo.solver,
                      local.workspace());
  };
  return {krylov_solves(workers, in.vectors, 1, solve)};
}

AcceleratedDingo::AcceleratedDingo(Cluster& cluster, const Options& options)
    : cluster_(&cluster),
      options_(options),
      dingo_(cluster, options.dingo),
      line_search_(cluster, options.dingo.rho),
      solves_(cluster.add_task(std::bind_front(&AcceleratedDingo::local_solves, this))),
      gradient_and_solves_(cluster.add_task([this](Workers& workers, const Message& in) {
        return message({workers.value_and_gradient().vectors, local_solves(workers, in).vectors});
      })) {}

void AcceleratedDingoOptions::describe(OptionVisitor& visitor) {
  visitor.count("memory", memory, Range::between(1, 100),
                "iterations whose direction and step join the subspace");
  dingo.describe(visitor);
}

DINGO_REGISTER_METHOD(AcceleratedDingo, "accelerated-dingo",
                      "DINGO with a subspace step; this project's extension, not the paper's");

}  // namespace dingo
