#include "dingo/solvers/batch.h"
#include "tests/solvers/systems.h"

namespace dingo::test {
namespace {

TEST_CASE("The absolute inverse is the dense one, for each system of a batch") {
  const Backend backend = any_backend();
  const double damping = GENERATE(0.0, 0.7);
  const std::int64_t count = GENERATE(1, 4);
  CAPTURE(backend, damping, count);
  constexpr std::int64_t n = 15;
  const at::Tensor ramp = at::linspace(-3, 4.1, n, at::kDouble);
  const at::Tensor spectra =
      at::stack({ramp, ramp.sign(), -ramp.exp(), ramp.abs()}).slice(0, 0, count);
  const at::Tensor b = gaussian({count, n}, 5);
  const at::Tensor q = rotation(n, 1);
  DenseBatch a(backend.place((q * spectra.unsqueeze(1)).matmul(q.t())));
  const at::Tensor x = backend.place(at::full_like(b, NAN));
  Workspace workspace(backend.primitives);
  const auto reports =
      batch::absolute_inverse(a, backend.place(b), damping, x, backend.exact(), workspace);

  const at::Tensor expected = (b.mm(q) / (spectra.square() + damping * damping).sqrt()).mm(q.t());
  CHECK(relative_error(x.to(at::kCPU, at::kDouble), expected) < backend.bound(1e-11, 2e-4));
  CHECK(reports[0].iterations == n);
  if (count > 1) {
    CHECK(reports[1].iterations == 2);
    CHECK(a.products[1] == 2);
  }
}

TEST_CASE("The absolute inverse stays finite on degenerate systems") {
  const at::Tensor identity = at::eye(3, at::kDouble);
  DenseBatch a(at::stack({identity * 0, identity, identity * NAN, values({1, 2, 3}).diag()}));
  const at::Tensor b = at::ones({4, 3}, at::kDouble);
  b[1].zero_();
  const at::Tensor x = at::full_like(b, NAN);
  Workspace workspace;
  const auto reports = batch::absolute_inverse(a, b, 0, x, {1, 1e-4}, workspace);
  CHECK(at::allclose(x, values({1, 0, 0, 0.5}).unsqueeze(1).expand_as(x)));
  CHECK(reports[1].stop == SolverStop::converged);
  CHECK(reports[2].stop == SolverStop::not_finite);
  CHECK(reports[3].stop == SolverStop::iteration_limit);
}

}  // namespace
}  // namespace dingo::test
