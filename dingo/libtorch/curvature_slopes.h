#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <vector>

#include "dingo/libtorch/layer_uses.h"

namespace dingo {

GraphPlace place_in_graph(const at::Tensor& tensor);

/// Random slopes whose covariance is the Gauss-Newton matrix of a scalar `loss`, at each of these
/// places. One is undefined if the loss does not depend on its place. The graph is used up.
///
/// The model's outputs z are where the graph has its last weight or product. There each row gets
/// a vector along H e, with the squared length |e'H e|. H is the loss's Hessian by z, and e is what
/// `signs_like` gives: independent values of 1 or -1. That vector is H^(1/2) e if H is a multiple
/// of a projection, and has the right length for any H. A row without curvature, as in an absolute
/// error, gets its gradient with a random sign. The vectors then go back through the model.
std::vector<at::Tensor> curvature_slopes(
    const at::Tensor& loss, const std::vector<GraphPlace>& places,
    const std::function<at::Tensor(const at::Tensor&)>& signs_like);

}  // namespace dingo
