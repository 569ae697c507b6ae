// Only autograd::grad is used; backward() would tie each graph to the parameters in a cycle.

#include "dingo/derivatives/autograd/differentiate.h"

#include <ATen/ATen.h>
#include <torch/autograd.h>

namespace dingo {

std::vector<at::Tensor> differentiate(const std::vector<at::Tensor>& outputs,
                                      const std::vector<at::Tensor>& seeds,
                                      const std::vector<at::Tensor>& parameters, GraphUse use) {
  std::vector<at::Tensor> varying;
  std::vector<at::Tensor> varying_seeds;
  for (std::size_t k = 0; k < outputs.size(); ++k) {
    if (outputs[k].requires_grad()) {
      varying.push_back(outputs[k]);
      varying_seeds.push_back(seeds[k]);
    }
  }
  std::vector<at::Tensor> parts(parameters.size());
  if (!varying.empty()) {
    parts = torch::autograd::grad(varying, parameters, varying_seeds, use != GraphUse::free,
                                  use == GraphUse::extend, /*allow_unused=*/true);
  }
  for (std::size_t k = 0; k < parts.size(); ++k) {
    if (!parts[k].defined()) {
      parts[k] = at::zeros_like(parameters[k]);
    } else if (parts[k].is_sparse()) {
      parts[k] = parts[k].to_dense();
    }
  }
  return parts;
}

}  // namespace dingo
