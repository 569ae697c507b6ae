#pragma once

#include <ATen/core/Tensor.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "dingo/derivatives/autograd/binding.h"
#include "dingo/derivatives/autograd/jacobian.h"
#include "dingo/derivatives/backend.h"
#include "dingo/derivatives/chunks/chunked_loss.h"
#include "dingo/derivatives/gram_sum.h"
#include "dingo/problem/summands.h"

namespace dingo {

/// One rank's share of a loss that is written |r(w)|^2 / 2, where r joins all the residuals, and of
/// their derivative J. A term that is no sum of squares adds its Hessian to G, which rules out the
/// two factored forms. Results are float64, and leave out the penalties.
class Linearisation {
 public:
  /// Of all its workers, or of `one` by its local number.
  Linearisation(const Problem& problem, GramForm form,
                std::optional<std::int64_t> one = std::nullopt);

  /// Whether a layer is known to need a backward pass for each residual, which is far slower.
  bool needs_passes() const { return needs_passes_; }

  struct Expansion {
    Evaluation loss;
    std::vector<double> terms;
    at::Tensor gram;  ///< Packed.
  };
  Expansion expand(const at::Tensor& w);
  double value(const at::Tensor& w);
  /// G times each row of `vectors`.
  at::Tensor products(const at::Tensor& w, const at::Tensor& vectors);
  /// J's, where s = (2/h) ((r(w + h p) - r) / h - J p) estimates r's second derivative along p.
  at::Tensor bend(const at::Tensor& w, const at::Tensor& p, double h);

  /// Some residuals of one summand, without its factor.
  struct Part {
    std::size_t term = 0;
    at::Tensor r;
    at::Tensor jacobian;
    double constant = 0;  ///< What the loss has besides their squares.

    /// Of the residuals that have weight. One that has none is 0, and so is its derivative.
    double count() const { return r.ne(0).logical_or(jacobian.ne(0).any(1)).sum().item<double>(); }
  };
  /// For a form other than `products`.
  void for_each_piece(const at::Tensor& w, const std::function<void(const Part&)>& visit);

 private:
  /// Rows of one summand that are evaluated together.
  struct Piece {
    std::size_t term = 0;
    RowChunk rows;
    bool kept = false;
    bool by_rows = true;  ///< Until that way to its J has failed.
  };
  /// A piece at one point. It has either J or a graph.
  struct Tangent {
    at::Tensor r;
    double constant = 0;
    at::Tensor jacobian;
    std::optional<ResidualGraph> graph;

    at::Tensor times(const at::Tensor& v) { return graph ? graph->times(v) : jacobian.mv(v); }
    at::Tensor transposed_times(const at::Tensor& u) const;
  };
  struct Point {
    at::Tensor w;
    std::vector<std::shared_ptr<Tangent>> kept;
  };
  struct Sizing {
    std::int64_t together;  ///< The most rows in a piece.
    double kept_bytes;      ///< For each row of a piece whose tangent is kept.
  };

  Sizing sizing(std::size_t term, const Problem& problem);
  /// Adds the summand's pieces, and keeps as many as there is `room` for.
  void cut(std::size_t term, Sizing sizing, double& room);
  /// The weights must be bound.
  ResidualGraph residuals(const Piece& piece) const;
  std::shared_ptr<Tangent> tangent(std::size_t k);
  void turn_to(const at::Tensor& w);
  /// The square of the factor that makes a piece's own residuals part of r.
  double scale_of(const Piece& piece) const { return 2 * summands_[piece.term].factor; }

  GramForm form_;
  std::vector<Summand> summands_;
  Binding binding_;
  std::vector<Piece> pieces_;
  std::unique_ptr<Backend> others_;
  at::Tensor others_at_;
  Point here_;
  Point before_;  ///< A refused step returns to it.
  bool small_ = false;
  bool needs_passes_ = false;
  std::int64_t points_ = 0;
};

}  // namespace dingo
