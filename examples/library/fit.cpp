// Minimises a module of one's own on tensors of one's own: Poisson regression.

#include <dingo/dingo.h>
#include <torch/nn/modules/linear.h>

#include <iostream>

int main() try {
  at::manual_seed(0);
  const at::Tensor x = at::randn({2000, 3}, at::kDouble);
  const at::Tensor y = at::poisson(at::exp(x.mv(at::tensor({0.5, -0.25, 0.0})) + 1));

  torch::nn::Linear module(3, 1);
  module->to(at::kDouble);
  const auto loss = [&](const at::Tensor& rows, const at::Tensor& counts) {
    const at::Tensor log_rate = module(rows).flatten();
    return log_rate.exp() - counts * log_rate;
  };
  dingo::MinimizeOptions options;
  options.method = dingo::method_named("subspace-newton");
  const dingo::RunSummary summary = dingo::minimize(module, loss, x, y, options);

  std::cout << summary.ending.message << " in " << summary.spent.rounds << " rounds\n"
            << module->weight << '\n';
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
