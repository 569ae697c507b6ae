#include "dingo/methods/parts/gauss_newton_model.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/cluster/supervisor.h"
#include "dingo/derivatives/rounding.h"
#include "dingo/libtorch/hooks.h"
#include "dingo/solvers/cg.h"
#include "dingo/solvers/function_operator.h"
#include "dingo/solvers/numbers.h"
#include "dingo/solvers/subspace.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

constexpr const char* form_key = "gauss-newton/form";
constexpr const char* flat_key = "gauss-newton/flat";
/// The CG steps since the last sketch.
constexpr const char* steps_key = "gauss-newton/steps";

/// Workers who reply one by one must send what can be added up.
GramForm form_on_link(const Cluster& cluster, std::int64_t dense_limit) {
  const GramForm form = gram_form(problem_of(cluster), dense_limit);
  if (!link_of(cluster).options.compress.up.compresses() || form == GramForm::products) {
    return form;
  }
  return form == GramForm::jacobian ? GramForm::products : GramForm::matrix;
}

/// Whether no column is within this share of those before it. True too if one is not finite.
bool has_clear_diagonal(const at::Tensor& triangle, double share) {
  const std::vector<double> r = to_numbers(triangle);
  const std::int64_t d = triangle.size(0);
  bool clear = true;
  for (std::int64_t j = 0; j < d; ++j) {
    double squares = 0;
    for (std::int64_t i = 0; i <= j; ++i) {
      squares += r[i * d + j] * r[i * d + j];
    }
    if (!std::isfinite(squares)) {
      return true;
    }
    clear = clear && std::abs(r[j * d + j]) > share * std::sqrt(squares);
  }
  return clear;
}

/// The triangle R, with a little curvature in the directions that rounding alone gives it. Steps
/// then leave the weights as they are along those. Undefined if there are none.
at::Tensor with_flats_pinned(const at::Tensor& triangle, const at::Tensor& l2, double epsilon) {
  if (has_clear_diagonal(triangle, std::pow(epsilon, 0.6))) {
    return {};
  }
  const at::Tensor norms = at::linalg_vector_norm(triangle, 2, {0});
  const at::Tensor scaled =
      at::cat({triangle, l2.sqrt().diag()}) / norms.masked_fill(norms == 0, 1);
  const auto [left, values, right] = at::linalg_svd(scaled, /*full_matrices=*/false);
  const at::Tensor flats = right.index({values <= 16 * epsilon * std::sqrt(norms.numel())});
  if (flats.size(0) == 0) {
    return {};
  }
  const at::Tensor rows = at::cat({triangle, flats * norms * std::pow(epsilon, 0.25)});
  return std::get<0>(at::geqrf(rows)).narrow(0, 0, norms.numel()).triu();
}

}  // namespace

GramForm gram_form(const Problem& problem, std::int64_t dense_limit) {
  constexpr double factored_limit = 256;  // A QR factorisation costs several times as much as J'J.
  const auto [n, only] = squares_in(problem);
  if (n == 0) {
    std::vector<std::string> names;
    for (const Summand& summand : summands_of(problem)) {
      names.push_back("'" + summand.name + "'");
    }
    throw InputError(text("gauss-newton needs a sum of squares, but ",
                          problem.terms ? "no term is one: " + join(names) : "the loss is none",
                          ". Use a mean squared error or Squares, or another method such as auto"));
  }
  const auto d = static_cast<double>(problem.start.numel());
  const auto fits = [&](double rows) {
    return rows <= static_cast<double>(dense_limit) &&
           4 * 8 * rows * d <= static_cast<double>(problem.memory_budget());
  };
  if (only && d <= factored_limit && n * d * d <= (problem.linear_shape() ? 4e10 : 1e9) &&
      fits(d)) {
    return GramForm::triangle;
  }
  if (only && problem.options.cluster.workers == 1 && 2 * n < d && fits(n)) {
    return GramForm::jacobian;
  }
  return fits(d) ? GramForm::matrix : GramForm::products;
}

class GaussNewtonModel::ByProducts final : public Quadratic {
 public:
  ByProducts(GaussNewtonModel& model, State& state, const at::Tensor& shift)
      : model_(&model), state_(&state), shift_(shift) {
    // The sketch says nothing of the directions below its least eigenvalue, so those are left
    // alike.
    const at::Tensor& sketch = state.tensors.at("G");
    preconditioner_ = model.stored(state, shift + sketch[0].square().sum());
  }

  at::Tensor times(const at::Tensor& v) override {
    model_->go_to(state_->w);
    return model_->tasks_.products(v.unsqueeze(0))[0].addcmul(shift_, v);
  }

  at::Tensor solve(const at::Tensor& b, const at::Tensor& free) override {
    const Face face{.gradient = b, .free = free};
    FunctionOperator matrix([&](const at::Tensor& v) { return face.masked(times(v)); });
    FunctionOperator inverse([&](const at::Tensor& v) {
      const at::Tensor solved = preconditioner_->solve(v, free);
      return solved.defined() ? solved : v;
    });
    const at::Tensor x = at::empty_like(b);
    const CgReport report =
        cg(matrix, face.masked(b), x, {model_->cg_iterations_, 0.03}, workspace_, &inverse);
    state_->numbers[steps_key] += static_cast<double>(report.iterations);
    const bool failed =
        report.stop == SolverStop::not_finite || report.stop == SolverStop::non_positive_curvature;
    return failed ? at::Tensor() : x;
  }

 private:
  GaussNewtonModel* model_;
  State* state_;
  at::Tensor shift_;
  std::unique_ptr<Quadratic> preconditioner_;
  Workspace workspace_;
};

GaussNewtonModel::GaussNewtonModel(Cluster& cluster, std::int64_t dense_limit, std::int64_t sketch,
                                   std::int64_t cg_iterations)
    : cluster_(&cluster),
      directions_(sketch),
      cg_iterations_(cg_iterations),
      form_(form_on_link(cluster, dense_limit)),
      tasks_(cluster, form_) {
  const Problem& problem = problem_of(cluster);
  cheap_ = !dense() || squares_in(problem).residuals * std::pow(cluster.dimension(), 2) <= 1e6;
  l2_ = problem.penalised_part(at::full_like(problem.start, problem.l2, at::kDouble));
}

void GaussNewtonModel::go_to(const at::Tensor& w) {
  if (!w.is_same(point_)) {
    cluster_->move_to(point_ = w);
  }
}

void GaussNewtonModel::prepare(State& state) {
  // A resumed run may have another memory budget, and so another form.
  const auto known = state.numbers.find(form_key);
  if (known == state.numbers.end() || known->second != static_cast<double>(form_)) {
    state.tensors.erase("G");
    go_to(state.w);
    trial_ = tasks_.expand();
    accept(state);
    state.numbers[form_key] = static_cast<double>(form_);
  }
  if (!dense() && (!state.tensors.contains("G") ||
                   state.numbers[steps_key] > 4 * static_cast<double>(directions_))) {
    state.tensors["G"] = sketch(state);
    state.numbers[steps_key] = 0;
  }
}

double GaussNewtonModel::value_at(const at::Tensor& w, double ceiling) {
  go_to(w);
  trial_ = cheap_ ? tasks_.expand() : ResidualTasks::Expansion{tasks_.value(), {}, {}};
  const double f = trial_.value + cluster_->box().value(w);
  if (!(f <= ceiling)) {
    return f;
  }
  trial_ = cheap_ ? trial_ : tasks_.expand();
  return std::isfinite(dingo::norm(trial_.gradient)) ? f : INFINITY;
}

void GaussNewtonModel::accept(State& state) {
  state.w = point_;
  state.numbers["f"] = trial_.value + cluster_->box().value(state.w);
  state.tensors["g"] = trial_.gradient;
  const at::Tensor pinned =
      form_ == GramForm::triangle
          ? with_flats_pinned(trial_.gram, l2_, rounding_unit(state.w.scalar_type()))
          : at::Tensor();
  state.numbers[flat_key] = pinned.defined() ? 1 : 0;
  if (dense()) {
    state.tensors["G"] = pinned.defined() ? pinned : trial_.gram;
  }
}

bool GaussNewtonModel::sees_all_directions(const State& state) const {
  const auto flat = state.numbers.find(flat_key);
  return form_ == GramForm::triangle && flat != state.numbers.end() && flat->second == 0;
}

at::Tensor GaussNewtonModel::sketch(const State& state) {
  const std::int64_t d = cluster_->dimension();
  const std::int64_t room = problem_of(*cluster_).memory_budget() / (8 * 8 * d);
  const std::int64_t count = std::max<std::int64_t>(std::min({directions_, d / 2, room}), 1);
  const at::Generator generator = host_generator(cluster_->random("sketch").next());
  const auto earlier = state.tensors.find("G");
  at::Tensor draws = at::randn({count, d}, generator, at::kDouble).to(state.w.device());
  if (earlier != state.tensors.end() && earlier->second.size(0) == count) {
    // The last sketch has nearly the right directions already.
    draws = earlier->second + draws * (earlier->second[0].norm() / std::sqrt(d) + 1e-100);
  }
  go_to(state.w);
  return nystrom_sketch([&](const at::Tensor& q) { return tasks_.products(q); }, draws,
                        100 * rounding_unit(state.w.scalar_type()));
}

std::unique_ptr<Quadratic> GaussNewtonModel::stored(const State& state,
                                                    const at::Tensor& shift) const {
  const at::Tensor& gram = state.tensors.at("G");
  return form_ == GramForm::matrix ? matrix_quadratic(gram, shift) : factor_quadratic(gram, shift);
}

std::unique_ptr<Quadratic> GaussNewtonModel::shifted(State& state, const at::Tensor& shift) {
  return dense() ? stored(state, shift + l2_)
                 : std::make_unique<ByProducts>(*this, state, shift + l2_);
}

at::Tensor GaussNewtonModel::diagonal(const State& state) const {
  const at::Tensor& gram = state.tensors.at("G");
  return (form_ == GramForm::matrix ? gram.diagonal().abs() : gram.square().sum(0)).add_(l2_);
}

double GaussNewtonModel::largest_eigenvalue(const State& state, const at::Tensor& s) const {
  constexpr int power_steps = 8;
  const std::unique_ptr<Quadratic> gram = stored(state, l2_);
  at::Tensor v = at::linspace(1, 2, s.numel(), s.options());
  double size = dingo::norm(v);
  for (int k = 0; k < power_steps && size > 0; ++k) {
    v = gram->times(v.mul_(s).div_(size)).mul_(s);
    size = dingo::norm(v);
  }
  return size;
}

at::Tensor GaussNewtonModel::bend(const State& state, const at::Tensor& p) {
  go_to(state.w);
  return tasks_.bend(p);
}

}  // namespace dingo
