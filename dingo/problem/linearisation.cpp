#include "dingo/problem/linearisation.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dingo/derivatives/autograd/model_call.h"
#include "dingo/derivatives/stored_rows.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/problem/backends.h"
#include "dingo/problem/term_model.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {
namespace {

double sum_of_squares(const at::Tensor& r) {
  return dingo::dot(r, r);
}

}  // namespace

Linearisation::Linearisation(const Problem& problem, GramForm form, std::optional<std::int64_t> one)
    : form_(form),
      summands_(one ? summands_of_worker(problem, *one) : summands_of(problem)),
      binding_(problem.model->trainable()) {
  const auto budget = static_cast<double>(problem.memory_budget()) /
                      static_cast<double>(one ? problem.train.workers() : 1);
  double room = budget / 2;
  for (std::size_t term = 0; term < summands_.size(); ++term) {
    const Summand& summand = summands_[term];
    if (summand.residuals > 0 && summand.rows.rows() > 0 && summand.rows.has_mass()) {
      cut(term, sizing(term, problem), room);
    }
  }
  small_ = budget / 2 - room < std::min(budget / 4, 8e6);
  if (std::ranges::count(summands_, 0, &Summand::residuals) > 0) {
    others_ = terms_backend(problem, one ? one_shard(problem.train, *one) : problem.train, false);
  }
}

Linearisation::Sizing Linearisation::sizing(std::size_t term, const Problem& problem) {
  constexpr std::int64_t small_jacobian = 4096;
  const std::int64_t d = problem.start.numel();
  const Summand& summand = summands_[term];
  const std::int64_t rows = summand.rows.rows();
  const bool dense = form_ != GramForm::products;
  const double jacobian_bytes = dense ? summand.residuals /
                                            static_cast<double>(summand.rows.total_rows) *
                                            static_cast<double>(problem.start.nbytes())
                                      : 0;
  if (summand.streamed || !summand.coupling.empty() || rows == 1 || rows * d <= small_jacobian) {
    return {summand.streamed ? 1 : rows, jacobian_bytes};
  }
  const std::int64_t few = std::min<std::int64_t>(rows, 7);
  const Binding::Hold bound(binding_, problem.start);
  const ResidualGraph tried = residuals({term, {0, few}});
  // A product extends the graph to about three times its size.
  const std::int64_t more =
      std::max<std::int64_t>(tried.bytes() - residuals({term, {0, 1}}).bytes(), 8);
  const double graph_bytes = 3 * static_cast<double>(more) / static_cast<double>(few - 1);
  // Passes for each residual cost the square of the rows that go together.
  const bool slow = dense && d > 16 && !tried.matrix_by_rows(true).defined();
  needs_passes_ = needs_passes_ || slow;
  const double bytes =
      std::min(static_cast<double>(problem.memory_budget()) / 8, dense ? 64e6 : 256e6);
  return {slow ? 32 : std::llround(std::ceil(bytes / (3 * jacobian_bytes + graph_bytes))),
          dense ? jacobian_bytes : graph_bytes};
}

void Linearisation::cut(std::size_t term, Sizing sizing, double& room) {
  const Summand& summand = summands_[term];
  const std::int64_t rows = summand.rows.rows();
  const auto [together, kept_bytes] = sizing;
  const std::vector<std::int64_t> offsets = even_offsets(rows, (rows + together - 1) / together);
  for (std::size_t k = 0; k + 1 < offsets.size(); ++k) {
    const RowChunk chunk{offsets[k], offsets[k + 1]};
    const double bytes = static_cast<double>(chunk.rows()) * kept_bytes;
    const bool kept = !summand.streamed && bytes <= room;
    room -= kept ? bytes : 0;
    pieces_.push_back({term, chunk, kept});
  }
}

ResidualGraph Linearisation::residuals(const Piece& piece) const {
  const at::AutoGradMode graph(true);
  const Summand& summand = summands_[piece.term];
  Model& model = *summand.model;
  const std::vector<at::Tensor>& parameters = binding_.parameters();
  if (auto* term = dynamic_cast<TermModel*>(&model);
      term != nullptr && term->term().kind == Term::Kind::squares) {
    return {{term->values(summand.rows.features.narrow(0, piece.rows.begin, piece.rows.rows()))},
            parameters};
  }
  const RowBlock block = StoredRows(summand.rows, parameters[0].scalar_type(), false)
                             .range(piece.rows.begin, piece.rows.rows());
  const at::Tensor x = in_natural_shape(block.x, summand.rows.shape);
  const at::Tensor loss = weighted_loss(model, x, block.targets, block.weights);
  const SumOfSquares found = squares_of(loss);
  if (found.residuals.empty()) {
    throw InputError(
        text("'", summand.name, "' was a sum of squares at the start, but is none here"));
  }
  ResidualGraph made(found.residuals, parameters);
  made.constant = found.has_constant ? loss.item<double>() - sum_of_squares(made.values()) : 0;
  return made;
}

at::Tensor Linearisation::Tangent::transposed_times(const at::Tensor& u) const {
  return graph ? graph->transposed_times(u) : jacobian.t().mv(u);
}

void Linearisation::turn_to(const at::Tensor& w) {
  const auto is_at = [&](const Point& point) { return point.w.defined() && point.w.equal(w); };
  if (is_at(here_)) {
    return;
  }
  std::swap(here_, before_);
  if (!is_at(here_)) {
    here_ = {w, std::vector<std::shared_ptr<Tangent>>(pieces_.size())};
    ++points_;
  }
  before_ = small_ ? before_ : Point();
}

std::shared_ptr<Linearisation::Tangent> Linearisation::tangent(std::size_t k) {
  if (here_.kept[k]) {
    return here_.kept[k];
  }
  Piece& piece = pieces_[k];
  ResidualGraph graph = residuals(piece);
  const auto made = std::make_shared<Tangent>(graph.values(), graph.constant);
  if (form_ == GramForm::products) {
    made->graph = std::move(graph);
  } else {
    // A fault may hide at some points, as where weights are 0, so the test recurs ever more rarely.
    const bool tested = (points_ & (points_ - 1)) == 0;
    made->jacobian = piece.by_rows ? graph.matrix_by_rows(tested) : at::Tensor();
    piece.by_rows = made->jacobian.defined();
    made->jacobian = piece.by_rows ? made->jacobian : graph.matrix_by_passes();
  }
  here_.kept[k] = piece.kept ? made : nullptr;
  return made;
}

Linearisation::Expansion Linearisation::expand(const at::Tensor& w) {
  turn_to(w);
  std::vector<double> terms(summands_.size());
  const at::Tensor gradient = at::zeros_like(w, at::kDouble);
  GramSum gram(form_, w);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    const Binding::Hold bound(binding_, w);
    const std::shared_ptr<Tangent> piece = tangent(k);
    const double scale = scale_of(pieces_[k]);
    terms[pieces_[k].term] += scale * (sum_of_squares(piece->r) + piece->constant) / 2;
    if (piece->graph) {
      gradient.add_(piece->transposed_times(piece->r), scale);
    } else {
      const at::Tensor jacobian = piece->jacobian.to(at::kDouble);
      gradient.addmv_(jacobian.t(), piece->r.to(at::kDouble), 1, scale);
      gram.add(jacobian, scale);
    }
  }
  Expansion found{{}, terms, gram.packed()};
  if (others_) {
    others_->move_to(others_at_ = here_.w);
    gradient.add_(others_->here().gradients[0]);
    std::ranges::transform(terms, others_->term_values(), found.terms.begin(), std::plus());
    if (form_ == GramForm::matrix) {
      found.gram.add_(lower_triangle(others_->hessian_matrix(w)));
    }
  }
  found.loss = {at::scalar_tensor(std::reduce(found.terms.begin(), found.terms.end()), at::kDouble),
                gradient.unsqueeze(0)};
  return found;
}

void Linearisation::for_each_piece(const at::Tensor& w,
                                   const std::function<void(const Part&)>& visit) {
  turn_to(w);
  const Binding::Hold bound(binding_, w);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    const std::shared_ptr<Tangent> piece = tangent(k);
    visit({pieces_[k].term, piece->r.to(at::kDouble), piece->jacobian.to(at::kDouble),
           piece->constant});
  }
}

double Linearisation::value(const at::Tensor& w) {
  double sum = others_ ? others_->evaluate(w).values.item<double>() : 0;
  const Binding::Hold bound(binding_, w);
  for (const Piece& piece : pieces_) {
    const ResidualGraph graph = residuals(piece);
    sum += scale_of(piece) * (sum_of_squares(graph.values()) + graph.constant) / 2;
  }
  return sum;
}

at::Tensor Linearisation::products(const at::Tensor& w, const at::Tensor& vectors) {
  turn_to(w);
  const at::Tensor sum = at::zeros_like(vectors, at::kDouble);
  if (others_) {
    if (!others_at_.is_same(here_.w)) {
      others_->move_to(others_at_ = here_.w);
    }
    sum.add_(others_->hessian_products(vectors));
  }
  const Binding::Hold bound(binding_, w);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    const std::shared_ptr<Tangent> piece = tangent(k);
    for (std::int64_t i = 0; i < vectors.size(0); ++i) {
      sum[i].add_(piece->transposed_times(piece->times(vectors[i])), scale_of(pieces_[k]));
    }
  }
  return sum;
}

at::Tensor Linearisation::bend(const at::Tensor& w, const at::Tensor& p, double h) {
  turn_to(w);
  const at::Tensor beside = w.add(p, h);
  const at::Tensor moved = beside - w;
  const at::Tensor sum = at::zeros_like(w, at::kDouble);
  for (std::size_t k = 0; k < pieces_.size(); ++k) {
    at::Tensor change;
    {
      const Binding::Hold bound(binding_, beside);
      change = residuals(pieces_[k]).values();
    }
    const Binding::Hold bound(binding_, w);
    const std::shared_ptr<Tangent> piece = tangent(k);
    change.sub_(piece->r).sub_(piece->times(moved));
    sum.add_(piece->transposed_times(change), scale_of(pieces_[k]) * 2 / (h * h));
  }
  return sum;
}

}  // namespace dingo
