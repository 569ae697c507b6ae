#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <optional>
#include <string>

#include "dingo/cluster/cluster.h"
#include "dingo/core/options.h"
#include "dingo/run/method.h"

// Line searches in which one exchange tries many steps. They take the largest step in 1, 1/2, ...,
// 2^-50 that passes their test.

namespace dingo {

inline constexpr std::int64_t step_count = 51;

/// 2^-halvings.
double step_size(std::int64_t halvings);

void describe_rho(OptionVisitor& visitor, double& rho);

/// The ending of a run whose search found nothing; `quantity` is what did not fall.
Step no_step_found(const char* quantity);

void describe_schedule(OptionVisitor& visitor, std::string& schedule, const std::string& help);
void describe_trial_steps(OptionVisitor& visitor, std::int64_t& trial_steps);

/// How many steps a lazy search offers at first: `least`, or down to a quarter of the last one.
std::int64_t lazy_offer(State& state, std::int64_t least);
void remember_step(State& state, std::int64_t halvings);

/// Armijo's test on f. Each trial step costs only a number, but also the workers' time.
class ValueSearch {
 public:
  /// One exchange tries all the steps or, with fewer `trial_steps`, a lazy offer; if none of those
  /// passes, another tries the rest.
  ValueSearch(Cluster& cluster, double rho, std::int64_t trial_steps = step_count);

  /// Moves `state.w`, the workers' current point, along `p`. Where the rounding of f could decide
  /// the test, a further exchange measures the fall by the slopes.
  Step step(State& state, const ValueAndGradient& here, const at::Tensor& p);

 private:
  Cluster* cluster_;
  double rho_;
  std::int64_t trial_steps_;
  Task values_;
  Task slopes_;
};

/// DINGO's test: |grad f(w + a p)|^2 <= |g|^2 + 2 a rho p.Hg. Each trial step costs a vector.
class GradientSearch {
 public:
  struct Accepted {
    std::int64_t halvings = 0;
    at::Tensor w;
    at::Tensor gradient;
    std::optional<double> gradient_ratio = std::nullopt;  ///< As in Step.
  };

  GradientSearch(Cluster& cluster, double rho);

  /// Searches from `w`, the workers' current point, where `slope` is p.Hg. One exchange tries the
  /// `offered` largest steps and, if none of them passes, another tries the rest. Where the
  /// gradients' rounding could decide the test, a further exchange measures their difference.
  std::optional<Accepted> search(const at::Tensor& w, const at::Tensor& g, const at::Tensor& p,
                                 double slope, std::int64_t offered);
  /// The same for a method that has `hg`, which tells much better how large that rounding is. If it
  /// `decided` the last search, the differences come with the first exchange.
  std::optional<Accepted> search(const at::Tensor& w, const at::Tensor& g, const at::Tensor& p,
                                 double slope, std::int64_t offered, const at::Tensor& hg,
                                 bool decided);
  /// Whether `trial`, the gradient after `step`, passes the test by more than rounding.
  bool passes(const at::Tensor& g, const at::Tensor& trial, double step, double slope) const;

 private:
  Cluster* cluster_;
  double rho_;
  Task gradients_;
  Task changes_;
  Task both_;
};

}  // namespace dingo
