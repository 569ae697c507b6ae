#include "dingo/solvers/batch.h"

#include <string>

#include "dingo/solvers/lsmr.h"
#include "dingo/solvers/minres_qlp.h"
#include "tests/solvers/systems.h"

namespace dingo::test {
namespace {

/// Systems that end at different steps and in every way.
std::pair<at::Tensor, at::Tensor> assorted_systems(std::uint64_t seed) {
  constexpr std::int64_t n = 12;
  const at::Tensor ramp = at::linspace(1, 3, n, at::kDouble);
  const at::Tensor matrices = at::stack(
      {with_spectrum(ramp, seed), at::eye(n, at::kDouble), with_spectrum(ramp.round(), seed),
       with_spectrum(ramp - 2.05, seed), with_spectrum((ramp - 1.5).relu(), seed),
       with_spectrum(ramp.round() - 1, seed), at::zeros({n, n}, at::kDouble),
       at::full({n, n}, NAN, at::kDouble), with_spectrum(ramp, seed), with_spectrum(ramp, seed)});
  const at::Tensor b = gaussian({matrices.size(0), n}, seed);
  b[8].zero_();
  b[9][0] = INFINITY;
  return {matrices, b};
}

TEST_CASE("Each system of a batch ends as it would alone") {
  const std::string name = GENERATE(as<std::string>{}, "minres_qlp", "lsmr", "cg");
  const SolverOptions options{GENERATE(4, 40), 1e-7};
  const std::uint64_t seed = GENERATE(1, 2, 3);
  const auto [matrices, b] = assorted_systems(seed);
  DenseBatch all(matrices);
  const at::Tensor x = at::full_like(b, NAN);
  Workspace workspace;
  batch::Each<SolverReport> reports;
  if (name == "cg") {
    for (const SolverReport& report : batch::cg(all, b, x, options, workspace)) {
      reports.push_back(report);
    }
  } else {
    reports = name == "lsmr" ? batch::lsmr(all, b, 0.1, x, options, workspace)
                             : batch::minres_qlp(all, b, x, options, workspace);
  }

  std::int64_t steps = 0;
  for (std::int64_t i = 0; i < b.size(0); ++i) {
    CAPTURE(name, options.iterations, seed, i);
    const auto alone = solve_on({at::kDouble, Primitives::tensor}, matrices[i], b[i],
                                [&](auto& a, auto& rhs, auto& out, auto& space) -> SolverReport {
                                  if (name == "cg") {
                                    const CgReport report = cg(a, rhs, out, options, space);
                                    return {report.stop, report.iterations, report.residual};
                                  }
                                  return name == "lsmr" ? lsmr(a, rhs, 0.1, out, options, space)
                                                        : minres_qlp(a, rhs, out, options, space);
                                });
    // On a singular system, rounding decides when a null vector is recognised, and all that CG
    // does.
    const bool singular = i == 4 || i == 5;
    steps += reports[i].iterations;
    if (singular && name == "cg") {
      continue;
    }
    CHECK(reports[i].stop == alone.stop);
    if (!singular || name == "lsmr") {
      CHECK(reports[i].iterations == alone.iterations);
      CHECK(all.products[i] == alone.products);
    }
    CHECK(length(x[i] - alone.x) <= 1e-6 * length(alone.x));
    CHECK((i == 9 || reports[i].residual == Approx(alone.residual).margin(1e-7)));
  }
  CHECK(workspace.tally().solves == b.size(0) - 1);
  CHECK(workspace.tally().steps == steps);
  CHECK(workspace.tally().not_finite == 2);
}

}  // namespace
}  // namespace dingo::test
