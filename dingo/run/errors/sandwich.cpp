#include "dingo/run/errors/sandwich.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <iomanip>

#include "dingo/run/errors/row_scores.h"
#include "dingo/solvers/numbers.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

/// The sandwich as sums over the rows. It has a variance for each weight, and last of all the trace
/// of its middle, which is a mean of all directions' variances.
struct Sandwich {
  Sandwich(const at::Tensor& w, const at::Tensor& root, const Problem& problem,
           const Evidence& evidence, Effort effort) {
    const at::Tensor near = root.to(w.device());
    middle = near.new_zeros({root.size(1), root.size(1)});
    const at::Tensor own = near.new_zeros({2, root.size(0) + 1});
    std::vector<double> counted(2);
    on_all_ranks(*problem.transport, [&] {
      for_row_scores(w, problem, evidence, effort, [&](const Scores& scores) {
        const at::Tensor white = scores.gradients.mm(near);
        const at::Tensor parts =
            at::cat({white.mm(near.t()).square(), white.square().sum(1, true)}, 1);
        middle.addmm_(white.t(), white);
        own.add_(at::stack({parts.sum(0), parts.square().sum(0)}));
        counted[0] += scores.units;
        counted[1] += scores.observations;
      });
    });
    const at::Tensor sums = summed_over_ranks(problem, own);
    counted = to_numbers(summed_over_ranks(problem, at::tensor(counted, at::kDouble)));
    const double spare = counted[1] - static_cast<double>(root.size(1));
    // The fit has shrunk the rows' gradients; this is the correction that is known as HC1.
    middle = spare >= 0.5 && counted[0] > 1
                 ? summed_over_ranks(problem, middle) * (counted[1] / spare)
                 : at::Tensor();
    variances = sums[0] * (counted[1] / spare);
    freedom = (2 * sums[0].square() / (sums[1] - sums[0].square() / counted[0]).clamp_min(0))
                  .nan_to_num(INFINITY)
                  .clamp_max(std::min(counted[0] - 1, spare));
    observations = counted[1];
  }

  at::Tensor middle;  ///< Undefined if there are too few rows.
  at::Tensor variances;
  at::Tensor freedom;  ///< Of the chi-square distribution that has each one's spread.
  double observations = 0;
};

}  // namespace

Spread spread_of_rows(const at::Tensor& w, const at::Tensor& root, const Problem& problem,
                      const Evidence& evidence, std::vector<std::string>& caveats) {
  const Sandwich sandwich(w, root, problem, evidence, Effort::full);
  if (!sandwich.middle.defined()) {
    caveats.emplace_back("there are too few rows or batches for the sandwich estimate");
    return {};
  }
  if (sandwich.freedom.min().item<double>() < 6) {
    caveats.emplace_back(
        "a few rows or batches decide the sandwich estimate, so it is rough and may be too small");
  }
  return {sandwich.middle, text("H^-1 B H^-1, where B is from the gradients of ",
                                std::llround(sandwich.observations), " observations")};
}

std::string disagreement(const Spread& usual, const at::Tensor& w, const at::Tensor& root,
                         const Problem& problem, const Evidence& evidence) {
  const Sandwich sandwich(w, root, problem, evidence, Effort::check);
  if (!sandwich.middle.defined()) {
    return "";
  }
  const at::Tensor expected =
      at::cat({root.mm(usual.middle).mul_(root).sum(1), usual.middle.trace().unsqueeze(0)});
  const at::Tensor ratios = (sandwich.variances / expected).nan_to_num(1);
  const at::Tensor half = sandwich.freedom / 2;
  const at::Tensor larger = (ratios > 1.25) & (at::igammac(half, half * ratios) <
                                               5e-3 / static_cast<double>(ratios.numel()));
  // A row with much leverage has next to no gradient, so only the mean can show a smaller variance.
  // And a counted row may be a mean itself.
  const bool smaller = !evidence.counts && ratios[-1].item<double>() < 0.7 &&
                       at::igamma(half[-1] / 2, half[-1] / 2 * ratios[-1]).item<double>() < 1e-4;
  if (!smaller && !larger.any().item<bool>()) {
    return "";
  }
  const at::Tensor ratio = smaller ? ratios[-1] : ratios.masked_select(larger).max();
  return text(std::setprecision(3), "the sandwich estimate, from the rows' own gradients, is ",
              smaller ? "" : "up to ", ratio.sqrt().item<double>(),
              " times these errors, which is more than chance explains. They are ", usual.formula,
              ". That formula may not suit the noise or the loss. Set kind to sandwich, which "
              "needs no such assumption");
}

}  // namespace dingo
