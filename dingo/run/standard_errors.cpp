#include "dingo/run/standard_errors.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/cluster/workers.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/linearisation.h"
#include "dingo/problem/penalty.h"
#include "dingo/problem/term_model.h"
#include "dingo/run/errors/sandwich.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

/// A Whole term is a likelihood whatever it looks like, and so are squares with a constant.
bool are_squares(const Evidence& evidence, const std::vector<TermSquares>& squares,
                 double epsilon) {
  const auto is_whole = [&](std::size_t k) {
    const auto* model = dynamic_cast<const TermModel*>(evidence.terms[k].model.get());
    return evidence.terms[k].whole && model->term().kind != Term::Kind::squares;
  };
  const auto has_constant = [&](const TermSquares& part) {
    return std::abs(part.constant) > std::sqrt(epsilon) * part.sum;
  };
  return evidence.squares && std::ranges::none_of(evidence.data, is_whole) &&
         std::ranges::none_of(squares, has_constant);
}

/// The estimate at one point. Every step is collective.
class Estimate {
 public:
  Estimate(const Problem& problem, const at::Tensor& w, const ErrorOptions& options)
      : problem_(&problem),
        options_(options),
        w_(w),
        epsilon_(rounding_unit(w.scalar_type())),
        evidence_(problem, options, errors_.caveats),
        workers_(problem) {
    if ((options.sigma || options.kind == "squares") && !evidence_.squares) {
      throw InputError(text(options.sigma ? "sigma" : "the kind squares",
                            " needs an objective that is a sum of squares"));
    }
    if (options.kind == "sandwich" && evidence_.rowless && !evidence_.squares) {
      throw InputError("the sandwich estimate needs rows or residuals, and a Whole term has none");
    }
    workers_.move_to(w);
    const Message here = workers_.value_and_gradient();
    smooth_ = summed_over_ranks(problem, at::tensor(here.numbers, at::kDouble)).item<double>();
    errors_.objective = smooth_ + problem.box.value(w);
    face_ = problem.box.face(w, summed_over_ranks(problem, here[0]));
    errors_.covariance = at::full({w.numel(), w.numel()}, NAN, at::kDouble);
  }

  StandardErrors take() && {
    if (evidence_.squares && !evidence_.penalised) {
      squares_ = squares_at(w_, *problem_, evidence_);
    }
    choose_kind();
    if (find_root()) {
      const Spread spread = find_spread();
      errors_.formula = spread.formula;
      if (spread.middle.defined()) {
        const at::Tensor& root = root_.matrix;
        const at::Tensor free = face_.masked(at::ones_like(face_.gradient));
        errors_.covariance =
            root.mm(spread.middle).mm(root.t()).masked_fill_(free.outer(free) == 0, NAN);
        check(spread);
      }
    }
    errors_.values = errors_.covariance.diagonal().sqrt();
    return std::move(errors_);
  }

 private:
  void choose_kind() {
    std::string& kind = errors_.kind = options_.sigma ? "squares" : options_.kind;
    const Summand& first = evidence_.terms[evidence_.data[0]];
    const auto is_square = [&](std::size_t k) { return evidence_.terms[k].residuals > 0; };
    const bool mixed = !evidence_.squares && std::ranges::any_of(evidence_.data, is_square);
    if (kind == "auto") {
      kind = are_squares(evidence_, squares_, epsilon_) ? "squares"
             : evidence_.likelihood > 0                 ? "likelihood"
                                                        : "sandwich";
      if (kind == "likelihood" && evidence_.rowless && first.factor != 1) {
        errors_.caveats.push_back(first.opening +
                                  "its weight counts as part of the negative log-likelihood. Set "
                                  "kind to likelihood if it is");
      }
    }
    if (kind == "likelihood" && !evidence_.rowless &&
        (!evidence_.alike || (mixed && options_.kind == "auto"))) {
      kind = "sandwich";
      errors_.caveats.emplace_back(
          "the terms are not all squares, nor means that weigh every row alike, so they are no one "
          "likelihood. These are sandwich errors, which take the rows of all terms for "
          "independent; kind: sandwich says that they are");
    }
    evidence_.read_weights(options_, kind == "squares", errors_.caveats);
    if (kind == "likelihood" && !evidence_.equal_weights && !evidence_.counts) {
      kind = "sandwich";
    }
  }

  at::Tensor hessian() {
    // A convex closed form's Hessian is J'J already, and far quicker.
    if (!evidence_.squares || errors_.kind == "likelihood" ||
        (problem_->closed_form() && problem_->convex())) {
      return summed_over_ranks(*problem_, workers_.hessian_matrix());
    }
    const at::Tensor h = summed_over_ranks(
        *problem_, symmetric_from(Linearisation(*problem_, GramForm::matrix).expand(w_).gram));
    h.diagonal().add_(problem_->penalised_part(at::ones_like(w_)).cpu(), problem_->l2);
    return h;
  }

  bool find_root() {
    const at::Tensor free = face_.masked(at::ones_like(face_.gradient));
    const auto held = free.eq(0).sum().item<std::int64_t>();
    if (held > 0) {
      errors_.caveats.push_back(text(held,
                                     " of the weights are held at a bound or at 0, and have no "
                                     "standard errors; the others' take those for known"));
    }
    if (held == w_.numel()) {
      return false;
    }
    std::vector<at::Tensor> factors;
    factors.reserve(squares_.size());
    for (const TermSquares& part : squares_) {
      factors.push_back(part.triangle * std::sqrt(2 * evidence_.terms[part.term].factor));
    }
    root_ = factors.empty() || errors_.kind == "likelihood"
                ? root_from_matrix(hessian(), free, epsilon_)
                : root_from_factor(at::cat(factors), free, epsilon_);
    if (!root_.matrix.defined()) {
      errors_.caveats.emplace_back(
          "the Hessian is singular or indefinite, so the data do not determine the weights; look "
          "for "
          "features that repeat others or are far from centred, for a logit of every class where "
          "one should be fixed, "
          "or for separation of the classes");
    }
    return root_.matrix.defined();
  }

  Spread find_spread() {
    const at::Tensor& root = root_.matrix;
    if (errors_.kind == "squares") {
      return spread_of_squares(w_, root, squares_, smooth_ - Penalty(*problem_).value(w_),
                               *problem_, evidence_, options_, errors_.caveats);
    }
    return errors_.kind == "sandwich"
               ? spread_of_rows(w_, root, *problem_, evidence_, errors_.caveats)
               : spread_of_likelihood(w_, root, *problem_, evidence_);
  }

  /// Whether the objective fails to rise, one way or the other, over a step that should raise it by
  /// 1/(2n).
  bool is_level_along(const at::Tensor& white) {
    const double rise = 0.5 / static_cast<double>(problem_->train.total_rows);
    const at::Tensor step =
        root_.matrix.mv(white * (std::sqrt(2 * rise) / dingo::norm(white))).to(w_.options());
    if (!std::isfinite(dingo::norm(step)) || rise < 1e3 * epsilon_ * std::abs(smooth_)) {
      return false;
    }
    bool level = false;
    for (const at::Tensor& point : {w_ + step, w_ - step}) {
      if (problem_->box.project(point).equal(point)) {
        const Message there = workers_.value_and_gradient_at(point);
        level =
            summed_over_ranks(*problem_, at::tensor(there.numbers, at::kDouble)).item<double>() <
                smooth_ + 1e-3 * rise ||
            level;
      }
    }
    return level;
  }

  void check(const Spread& spread) {
    const at::Tensor& root = root_.matrix;
    const at::Tensor slope = root.t().mv(face_.gradient);
    // What the weights' last digits do to the objective.
    const double rounding =
        dingo::dot(root_.diagonal, (w_.cpu().to(at::kDouble) * epsilon_).square());
    const double variance =
        spread.middle.trace().item<double>() / static_cast<double>(slope.numel());
    const auto widest = at::linalg_vector_norm(root, 2, {1}).argmax().item<std::int64_t>();
    if (!evidence_.squares && !evidence_.penalised &&
        (is_level_along(slope) || is_level_along(root[widest]))) {
      errors_.caveats.emplace_back(
          "the objective does not rise within a standard error of the weights, so they may have no "
          "finite best values. "
          "That happens with separation, where the features tell some class for certain; add a "
          "penalty, or drop such a feature");
    } else if (dingo::dot(slope, slope) > 0.01 * variance + 100 * rounding) {
      errors_.caveats.emplace_back(
          "the weights are over a tenth of a standard error from a minimum");
    } else if (errors_.kind != "sandwich" && !evidence_.penalised &&
               std::abs(smooth_) > 1e4 * rounding) {
      errors_.caveats.push_back(disagreement(spread, w_, root, *problem_, evidence_));
      std::erase(errors_.caveats, "");
    }
  }

  const Problem* problem_;
  ErrorOptions options_;
  at::Tensor w_;
  double epsilon_;
  StandardErrors errors_;
  Evidence evidence_;
  Workers workers_;
  double smooth_ = 0;  ///< The objective without its l1 term.
  Face face_;
  std::vector<TermSquares> squares_;  ///< Empty unless the objective is nothing but squares.
  InverseRoot root_;
};

}  // namespace

StandardErrors standard_errors(const Problem& problem, const at::Tensor& w,
                               const ErrorOptions& options) {
  if (validated(options).sigma && options.kind != "auto" && options.kind != "squares") {
    throw InputError(text("sigma belongs to the kind squares, and not to ", options.kind));
  }
  require_room_for_hessian(problem);
  const at::Tensor point = w.to(problem.start.options(), false, /*copy=*/true);
  problem.transport->broadcast(point);
  return Estimate(problem, point, options).take();
}

StandardErrors standard_errors(const Problem& problem, const at::Tensor& w) {
  return standard_errors(problem, w, {});
}

void ErrorOptions::describe(OptionVisitor& visitor) {
  visitor.choice("kind", kind, {"auto", "squares", "likelihood", "sandwich"},
                 "the formula for standard errors; sandwich assumes only independent rows");
  visitor.number("sigma", sigma, Range::positive(),
                 "the known standard deviation of each residual, or of one with the weight 1");
  visitor.choice("counts", counts, {"auto", "true", "false"},
                 "whether a row's weight is the number of times that it was observed");
}

}  // namespace dingo
