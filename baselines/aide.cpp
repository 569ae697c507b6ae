#include "dingo/baselines/aide.h"

#include <ATen/ATen.h>

#include <cmath>

namespace dingo {

Step Aide::step(State& state) {
  const bool first = state.iteration == 0;
  const at::Tensor y = first ? state.w : state.tensors.at("y");
  const double z = first ? 0.5 : state.numbers.at("z");

  const at::Tensor next_w = dane_.iterate(state, options_.tau, y);
  // The positive root of z'^2 = (1 - z') z^2 + q z'.
  const double b = z * z - options_.q;
  const double next_z = (std::sqrt(b * b + 4 * z * z) - b) / 2;
  // y = w' + z (1 - z) / (z^2 + z') (w' - w)
  state.tensors["y"] = next_w.add(next_w - state.w, z * (1 - z) / (z * z + next_z));
  state.numbers["z"] = next_z;
  state.w = next_w;
  return {};
}

Aide::Aide(Cluster& cluster, const Options& options)
    : options_(options), dane_(cluster, options.dane) {}

void AideOptions::describe(OptionVisitor& visitor) {
  dane.describe(visitor);
  visitor.number("tau", tau, Range::at_least(0), "weight of the catalyst term");
  visitor.number("q", q, Range::between(0, 1),
                 "lambda / (lambda + tau) if f is known to be lambda-strongly convex");
}

DINGO_REGISTER_METHOD(Aide, "aide", "accelerated InexactDANE");

}  // namespace dingo
