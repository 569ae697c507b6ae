#include "dingo/run/errors/spread.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <iomanip>
#include <numeric>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/problem/term_model.h"
#include "dingo/solvers/numbers.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

at::Tensor identity_for(const at::Tensor& root) {
  return at::eye(root.size(1), root.options());
}

/// The largest that `probe` gives on any rank that has rows of the term.
double probed(const at::Tensor& w, const Problem& problem, const Summand& term,
              const std::function<double()>& probe) {
  std::vector<double> own{0};
  on_all_ranks(*problem.transport, [&] {
    Binding binding(problem.model->trainable());
    const Binding::Hold bound(binding, w);
    const at::AutoGradMode graph(true);
    own[0] = term.rows.rows() > 0 && term.rows.has_mass() ? probe() : 0;
  });
  return std::ranges::max(gather_numbers(*problem.transport, own))[0];
}

/// The constant by which the loss multiplies each square, such as 1/2.
double factor_on_squares(const Summand& term) {
  std::vector<std::int64_t> rows(term.streamed           ? 1
                                 : term.coupling.empty() ? std::min(term.rows.rows(), checked_rows)
                                                         : term.rows.rows());
  std::iota(rows.begin(), rows.end(), 0);
  std::vector<double> factors;
  for (const at::Tensor& part : squares_of(term.losses(rows).unweighted_sum()).factors) {
    std::ranges::copy_if(to_numbers(part), std::back_inserter(factors),
                         [](double factor) { return factor > 0; });
  }
  if (factors.empty()) {
    return 1;
  }
  const auto [least, most] = std::ranges::minmax(factors);
  if (most > (1 + 1e-5) * least) {
    throw InputError(term.opening +
                     "sigma needs squares that all have one factor. Divide each residual by "
                     "its own sigma before it is squared, and give sigma as 1");
  }
  return most;
}

/// A term with its noise. The variance of the objective's gradient is the sum of each term's
/// `scale` times `variance` times its part of H.
struct Noise {
  const Summand* term;
  double scale;
  at::Tensor share;  ///< Its part of W'HW, which is the identity.
  double sum;
  double spare;  ///< Its residuals, less those that the fit has used up.
  double variance = 0;
};

/// Bartlett's test (1937), at the level of 5%.
bool differ_in_variance(const std::vector<Noise>& all, double pooled) {
  double statistic = 0;
  double spare = 0;
  double inverses = 0;
  double groups = 0;
  for (const Noise& noise : all) {
    if (noise.spare >= 1) {
      statistic += noise.spare * (std::log(pooled * noise.spare / noise.sum) +
                                  noise.sum / noise.spare / pooled - 1);
      spare += noise.spare;
      inverses += 1 / noise.spare;
      ++groups;
    }
  }
  const double correction = 1 + (inverses - 1 / spare) / (3 * (groups - 1));
  return groups > 1 && at::igammac(at::scalar_tensor((groups - 1) / 2, at::kDouble),
                                   at::scalar_tensor(statistic / correction / 2, at::kDouble))
                               .item<double>() < 0.05;
}

/// Several terms share one variance unless their residuals show otherwise.
std::string estimate_variances(std::vector<Noise>& all, std::vector<std::string>& caveats) {
  double sum = 0;
  double spare = 0;
  for (const Noise& noise : all) {
    sum += noise.sum;
    spare += noise.spare;
  }
  const bool apart = differ_in_variance(all, sum / spare);
  for (Noise& noise : all) {
    noise.variance = apart && noise.spare >= 1 ? noise.sum / noise.spare : sum / spare;
    if (apart && noise.spare < 10) {
      caveats.push_back(text(std::setprecision(2), noise.term->opening,
                             "the terms differ in their noise, and this one has only ", noise.spare,
                             " residuals to spare for its own, so its errors are rough"));
    }
  }
  return apart ? "a variance for each term, from its residuals"
               : "one variance for all residuals, from themselves";
}

}  // namespace

Spread spread_of_squares(const at::Tensor& w, const at::Tensor& root,
                         const std::vector<TermSquares>& squares, double loss,
                         const Problem& problem, const Evidence& evidence,
                         const ErrorOptions& options, std::vector<std::string>& caveats) {
  const auto variance_from = [&](const Summand& term, double sigma) {
    return sigma * sigma * probed(w, problem, term, [&] { return factor_on_squares(term); }) /
           evidence.given_scale;
  };
  const Summand& first = evidence.terms[evidence.data[0]];
  if (options.sigma && squares.size() <= 1) {
    return {identity_for(root) * (2 * first.factor * variance_from(first, *options.sigma)),
            text("sigma^2 (J'J)^-1, with sigma = ", *options.sigma)};
  }
  double residuals = 0;
  double weighted = squares.empty() ? 2 * loss : 0;
  for (const TermSquares& part : squares) {
    residuals += part.count * evidence.repeats();
    weighted += 2 * evidence.terms[part.term].factor * part.sum;
  }
  for (std::size_t k = 0; squares.empty() && k < evidence.data.size(); ++k) {
    residuals += evidence.terms[evidence.data[k]].residuals * evidence.kept_rows /
                 static_cast<double>(first.rows.total_rows) * evidence.repeats();
  }
  const double spare = residuals - static_cast<double>(root.size(1));
  if (!options.sigma && spare < 0.5) {
    caveats.emplace_back("there are no more residuals than weights, and so no variance");
    return {};
  }
  if (!options.sigma && (squares.size() <= 1 || options.kind == "squares")) {
    return {identity_for(root) * (weighted / spare),
            text("s^2 (J'J)^-1, with s from ", std::llround(residuals), " residuals")};
  }

  std::vector<Noise> all;
  for (const TermSquares& part : squares) {
    const Summand& term = evidence.terms[part.term];
    const at::Tensor white = part.triangle.mm(root);
    const at::Tensor share = white.t().mm(white) * (2 * term.factor);
    all.push_back({&term, 2 * term.factor, share, part.sum,
                   part.count - share.trace().item<double>(),
                   options.sigma ? variance_from(term, *options.sigma) : 0});
  }
  const std::string variances =
      options.sigma ? text("sigma = ", *options.sigma) : estimate_variances(all, caveats);
  const at::Tensor middle = at::zeros_like(all[0].share);
  for (const Noise& noise : all) {
    middle.add_(noise.share, noise.scale * noise.variance);
  }
  return {middle, "(J'J)^-1 J'VJ (J'J)^-1, where V has " + variances};
}

Spread spread_of_likelihood(const at::Tensor& w, const at::Tensor& root, const Problem& problem,
                            const Evidence& evidence) {
  if (evidence.rowless) {
    return {identity_for(root), "H^-1, for an objective that is a negative log-likelihood"};
  }
  // A term that gives several values for a row has their mean as the row's loss.
  const Summand& first = evidence.terms[evidence.data[0]];
  auto* term = dynamic_cast<TermModel*>(first.model.get());
  const double values =
      term == nullptr || term->term().kind != Term::Kind::mean ? 1 : probed(w, problem, first, [&] {
        const at::Tensor given = term->values(first.rows.features.narrow(0, 0, 1));
        return given.dim() > 1 ? static_cast<double>(given[0].numel()) : 1;
      });
  const double each = values * (evidence.likelihood > 0 ? evidence.likelihood : 1);
  const double weight = evidence.total_weight / evidence.kept_rows / evidence.repeats();
  const double n = each * problem.mean_weight / (first.factor * weight);
  return {identity_for(root) / n,
          text("(n H)^-1, for an objective that is a negative log-likelihood over n = ", n)};
}

}  // namespace dingo
