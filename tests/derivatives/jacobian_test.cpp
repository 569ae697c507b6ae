#include "dingo/derivatives/autograd/jacobian.h"

#include <ATen/ATen.h>
#include <torch/csrc/autograd/autograd.h>

#include <catch2/catch.hpp>
#include <functional>
#include <map>
#include <string>

#include "dingo/derivatives/autograd/differentiate.h"
#include "dingo/libtorch/graph_probe.h"
#include "dingo/models/flatten.h"
#include "tests/support/problems.h"

namespace dingo::testing {
namespace {

using Weights = std::vector<at::Tensor>;

struct Function {
  std::vector<std::vector<std::int64_t>> shapes;
  /// Of rows with 4 features.
  std::function<at::Tensor(const Weights&, const at::Tensor&)> residuals;
};

at::Tensor network(const Weights& w, const at::Tensor& x) {
  return at::linear(at::linear(x, w[0], w[1]).tanh(), w[2]);
}

at::Tensor by_input(const at::Tensor& u, const at::Tensor& x) {
  return torch::autograd::grad({u.sum()}, {x}, {}, true, true)[0];
}

const std::map<std::string, Function>& functions() {
  static const std::map<std::string, Function> all{
      {"curve",
       {{{3}},
        [](const Weights& w, const at::Tensor& x) {
          return w[0][0] * (x.select(1, 0) * w[0][1].exp()).sin() / (2 + w[0][-1].square());
        }}},
      {"two outputs", {{{8, 4}, {8}, {2, 8}}, network}},
      {"second derivative by the input",
       {{{8, 4}, {8}, {1, 8}},
        [](const Weights& w, const at::Tensor& rows) {
          const at::Tensor x = rows.clone().requires_grad_();
          return by_input(by_input(network(w, x), x).select(1, 1), x).select(1, 1);
        }}},
      {"rows as columns",
       {{{2, 4}}, [](const Weights& w, const at::Tensor& x) { return w[0].mm(x.t()).sin().t(); }}},
      {"normalised weights",
       {{{3, 4}, {4}},
        [](const Weights& w, const at::Tensor& x) {
          return at::linear(x * w[1], w[0] / w[0].norm()).tanh();
        }}},
      {"matrix times vector",
       {{{4}}, [](const Weights& w, const at::Tensor& x) { return x.mv(w[0]).exp(); }}},
      {"sequences",
       {{{3, 2}, {3}},
        [](const Weights& w, const at::Tensor& x) {
          return at::linear(x.view({-1, 2, 2}), w[0], w[1]).tanh().sum({1, 2});
        }}},
      {"look-ups",
       {{{2}, {2, 3}},
        [](const Weights& w, const at::Tensor& x) {
          const at::Tensor group = x.select(1, 0).gt(0).to(at::kLong);
          return w[0].index({group}) * at::embedding(w[1], group).sin().sum(1);
        }}},
      {"convolution and normalisation",
       {{{2, 1, 2}, {2}, {6}}, [](const Weights& w, const at::Tensor& x) {
          return at::layer_norm(at::conv1d(x.unsqueeze(1), w[0], w[1]).flatten(1), {6}, w[2])
              .tanh()
              .sum(1);
        }}}};
  return all;
}

Weights drawn(const Function& function) {
  Weights w;
  for (const auto& shape : function.shapes) {
    w.push_back(at::randn(shape, at::kDouble).requires_grad_());
  }
  return w;
}

at::Tensor one_at_a_time(const at::Tensor& residuals, const Weights& w) {
  std::vector<at::Tensor> rows;
  for (const at::Tensor& one : residuals.flatten().unbind()) {
    rows.push_back(joined(differentiate({one}, {at::ones_like(one)}, w, GraphUse::keep)));
  }
  return at::stack(rows);
}

TEST_CASE("one backward pass gives every row of the Jacobian") {
  // With 8 rows, they have the size of a layer.
  const std::int64_t rows = GENERATE(1, 7, 8, 41);
  at::manual_seed(rows);
  for (const auto& [name, function] : functions()) {
    CAPTURE(name, rows);
    const Weights w = drawn(function);
    const at::Tensor r = function.residuals(w, at::randn({rows, 4}, at::kDouble));
    const at::Tensor expected = one_at_a_time(r, w);
    ResidualGraph graph({r}, w);
    const at::Tensor swept = graph.matrix_by_rows(true);
    CHECK((swept.defined() || rows == 1));
    CHECK((!swept.defined() || relative_error(swept, expected) < 1e-13));
    CHECK(relative_error(graph.matrix_by_passes(), expected) < 1e-13);
    const at::Tensor v = at::randn({expected.size(1)}, at::kDouble);
    CHECK(relative_error(graph.times(v), expected.mv(v)) < 1e-13);
  }
}

TEST_CASE("that pass is found wrong where rows are coupled or a hook changes a gradient") {
  const Weights w{at::randn({4}, at::kDouble).requires_grad_()};
  const at::Tensor z = (at::randn({9, 4}, at::kDouble) * w[0]).sum(1);
  const at::Tensor hooked = z.clone();
  hooked.register_hook([](const at::Tensor& g) { return 2 * g; });
  for (const at::Tensor& r : {z.cumsum(0), z.flip(0), hooked.sin()}) {
    ResidualGraph graph({r}, w);
    CHECK_FALSE(graph.matrix_by_rows(true).defined());
    CHECK(relative_error(graph.matrix_by_passes(), one_at_a_time(r, w)) < 1e-13);
  }
}

TEST_CASE("a loss's graph shows whether it is a sum of squares") {
  const at::Tensor z = at::randn({5, 2}, at::kDouble).requires_grad_().sin();
  const at::Tensor y = at::rand({5, 2}, at::kDouble);
  const at::Tensor gap = z - y;
  for (const at::Tensor& loss :
       {at::mse_loss(z, y), at::mse_loss(z, y, at::Reduction::None).mean(1).sum(),
        (gap * gap).sum() / 3, gap.square().sum() + 1, ((z - y) * (z - y)).sum(),
        (y * gap.pow(2)).mean()}) {
    CHECK(residual_count(loss) == 10);
  }
  CHECK(residual_count(gap.square().mean() + 2 * z.select(1, 0).square().sum()) == 15);
  for (const at::Tensor& loss :
       {gap.abs().sum(), gap.pow(4).sum(), gap.square().sum().sqrt(), -gap.square().sum(),
        (z * gap.square()).sum(), (y / gap.square()).sum(), at::huber_loss(z, y)}) {
    CHECK(residual_count(loss) == 0);
  }
}

}  // namespace
}  // namespace dingo::testing
