#include "dingo/problem/check.h"

#include <torch/csrc/autograd/custom_function.h>

#include <catch2/catch.hpp>

#include "dingo/problem/problem.h"
#include "fixtures.h"

namespace dingo::fixtures {
namespace {

using at::Tensor;
using Catch::Contains;

Problem problem_to_check(const NamedModel& named, double feature_size = 1) {
  Problem problem;
  problem.model = named.model;
  problem.train = shards_for(named, at::kFloat);
  problem.train.scale *= feature_size;
  problem.start = named.model->weights();
  return problem;
}

NamedModel improvised(Improvised::Loss loss) {
  return {"", 3, std::make_shared<Improvised>(std::move(loss))};
}

/// "name: explanation" of the first check that fails; empty if none does.
std::string first_failure(const Problem& problem) {
  const std::vector<CheckResult> results = check_derivatives(problem);
  for (const CheckResult& result : results) {
    if (!result.passed) {
      return text(result.name, ": ", result.explanation, " (", result.error, ")");
    }
  }
  REQUIRE(results.size() >= 7);
  return "";
}

std::string failure_of(Improvised::Loss loss) {
  return first_failure(problem_to_check(improvised(std::move(loss))));
}

void admit(Improvised::Loss loss) {
  const NamedModel named = improvised(std::move(loss));
  const Shards shards = shards_for(named, at::kFloat);
  require_deterministic(*named.model, shards.features / 255, shards.targets);
}

/// exp, with a backward pass whose result autograd cannot trace back to the input.
struct OpaqueExp : torch::autograd::Function<OpaqueExp> {
  static Tensor forward(torch::autograd::AutogradContext* context, const Tensor& z) {
    context->saved_data["slope"] = z.exp();
    return z.exp();
  }
  static std::vector<Tensor> backward(torch::autograd::AutogradContext* context,
                                      const std::vector<Tensor>& seeds) {
    return {seeds[0] * context->saved_data["slope"].toTensor()};
  }
};

TEST_CASE("every built-in model passes, whatever the size of its features, and is left as it was") {
  const double feature_size = GENERATE(1e-3, 1.0, 1e3);
  for (const NamedModel& named : all_models()) {
    INFO(named.name << " with features of size " << feature_size);
    const Problem problem = problem_to_check(named, feature_size);
    CHECK(first_failure(problem).empty());
    CHECK(named.model->weights().scalar_type() == at::kFloat);
    CHECK(named.model->weights().equal(problem.start));
    const Tensor x = (problem.train.features * problem.train.scale).view({-1, 1, 3, 5});
    CHECK_NOTHROW(require_deterministic(*named.model, x, problem.train.targets));
  }
}

TEST_CASE("unusual but right models pass") {
  const std::vector<Improvised::Loss> losses{
      [](Improvised& m, const Tensor& x, const Tensor& y) {
        return (x.mv(m.a).relu() + m.b.abs() - y).square().mean();
      },
      [](Improvised& m, const Tensor& x, const Tensor&) { return x.mv(m.a); },
      [](Improvised& m, const Tensor& x, const Tensor& y) {
        return (at::dropout(x, 0.5, m.is_training()).mv(m.a) - y).square();
      },
      [](Improvised& m, const Tensor& x, const Tensor& y) {
        return (x.to(at::kFloat).mv(m.a) - y).square();
      },
      [](Improvised& m, const Tensor& x, const Tensor& y) {
        return (x.mv(m.a) - y).to(at::kFloat).square();
      }};
  for (std::size_t k = 0; k < losses.size(); ++k) {
    INFO("model " << k);
    CHECK_THAT(failure_of(losses[k]), Catch::Equals(""));
    CHECK_NOTHROW(admit(losses[k]));
  }
}

TEST_CASE("wrong derivatives are found, and the parameter is named") {
  CHECK_THAT(failure_of([](Improvised& m, const Tensor& x, const Tensor& y) {
               return (x.mv(m.a) + 1e-3 * m.b.detach() - y).square();
             }),
             Contains("gradient disagrees with finite differences in 'b'."));
  CHECK_THAT(failure_of([](Improvised& m, const Tensor& x, const Tensor& y) {
               return (x.mv(0.999 * m.a + 0.001 * m.a.detach()) - y).square();
             }),
             Contains("gradient disagrees with finite differences in 'a'."));
  CHECK_THAT(failure_of([](Improvised& m, const Tensor& x, const Tensor&) {
               return OpaqueExp::apply(x.mv(m.a));
             }),
             Contains("Hessian-vector product disagrees with finite differences in 'a'."));
  CHECK_THAT(failure_of([](Improvised& m, const Tensor& x, const Tensor&) {
               return x.mv(m.a) + m.b.sqrt();
             }),
             Contains("the gradient is NaN or infinite"));
}

TEST_CASE("a closed form that is not the model's loss is found") {
  struct Mislabelled : Improvised {
    using Improvised::Improvised;
    std::optional<LinearForm> linear_form() const override {
      return LinearForm{LinearForm::Loss::squared, 1, true};
    }
  };
  const auto doubled = [](Improvised& m, const Tensor& x, const Tensor& y) {
    return (x.mv(m.a) + m.b - y).square();
  };
  const NamedModel named{"", 3, std::make_shared<Mislabelled>(doubled)};
  CHECK_THAT(first_failure(problem_to_check(named)), Catch::StartsWith("closed form"));
}

TEST_CASE("a model without one fixed objective fails the check and is refused a run") {
  const std::vector<std::pair<std::string, Improvised::Loss>> planted{
      {"differs between two calls",
       [](Improvised& m, const Tensor& x, const Tensor& y) {
         return (at::dropout(x, 0.1, true).mv(m.a) - y).square();
       }},
      {"batch statistics", [](Improvised& m, const Tensor& x,
                              const Tensor& y) { return ((x - x.mean(0)).mv(m.a) - y).square(); }},
      {"its loss is a sum", [](Improvised& m, const Tensor& x,
                               const Tensor& y) { return (x.mv(m.a) - y).square().sum(); }},
      {"changes its input", [](Improvised& m, const Tensor& x, const Tensor& y) {
         return (x.sub_(0.5).mv(m.a) - y).square();
       }}};
  for (const auto& [reason, loss] : planted) {
    CHECK_THAT(failure_of(loss), Contains(reason));
    CHECK_THROWS_WITH(admit(loss), Contains(reason));
  }
}

}  // namespace
}  // namespace dingo::fixtures
