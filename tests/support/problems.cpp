#include "tests/support/problems.h"

#include <ATen/ATen.h>
#include <ATen/CPUGeneratorImpl.h>

namespace dingo::testing {

Dataset random_dataset(std::int64_t rows, std::int64_t features, std::int64_t classes,
                       std::int64_t seed) {
  const at::Generator generator = at::detail::createCPUGenerator(seed);
  Dataset data;
  data.name = "random";
  data.train = make_table(at::randn({rows, features}, generator, at::kDouble),
                          at::randperm(rows, generator, at::kLong).remainder(classes));
  return data;
}

ModelRegistry::Factory model_named(const std::string& name) {
  ModelRegistry::Factory factory;
  validate_options([&](OptionVisitor& visitor) { factory = models().at(name).configure(visitor); });
  return factory;
}

MethodRegistry::Factory brief_method(const std::string& name) {
  if (name == "dane") {
    return method_named(
        name, {{"solver.iterations", 4}, {"mu", 10}});  // Its sub-problems must be convex.
  }
  for (const char* option : {"solver.iterations", "steps"}) {
    try {
      return method_named(name, {{option, 4}});
    } catch (const InputError&) {
      continue;  // It has no such option.
    }
  }
  return method_named(name);
}

std::vector<std::string> methods_for(const Problem& problem) {
  std::vector<std::string> names = methods().names();
  if (problem.box.restricts()) {
    names = {"auto", "gauss-newton", "lbfgs", "newton"};
  }
  if (problem.residuals_per_row == 0 && !problem.terms) {
    std::erase(names, "gauss-newton");
  }
  return names;
}

Problem problem_of(const Dataset& data, const std::string& model, std::int64_t workers, double l2,
                   const std::string& derivatives) {
  return make_problem(data, model_named(model),
                      {.dtype = at::kDouble,
                       .objective = {.l2 = l2, .derivatives = derivatives},
                       .cluster = {.workers = workers, .partition = "contiguous"}});
}

RunSummary iterate(const Problem& problem, const MethodRegistry::Factory& method,
                   std::int64_t iterations) {
  RunOptions options;
  options.stop.iterations = iterations;
  options.stop.gradient_norm = 1e-11;
  return run(problem, method, options);
}

double relative_error(const at::Tensor& actual, const at::Tensor& expected) {
  return ((actual.to(at::kDouble) - expected).norm() / expected.norm()).item<double>();
}

}  // namespace dingo::testing
