#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <vector>

#include "dingo/libtorch/layer_uses.h"

namespace dingo {

GraphPlace place_in_graph(const at::Tensor& tensor);

/// Random slopes whose covariance is the Gauss-Newton matrix of the `loss` of so many rows, at each
/// of these places. One is undefined if the loss does not depend on its place. The graph is used
/// up.
///
/// The model's outputs z are where the graph has its last weight or product. There each row gets
/// a vector along H e, with the squared length |e'H e|. H is the loss's Hessian by z, and e has the
/// independent signs that `signs_like` gives for a matrix of rows. That vector is H^(1/2) e if H is
/// a multiple of a projection, and has the right length for any H. A row without curvature, as in
/// an absolute error, gets its gradient with a random sign. The vectors then go back through the
/// model.
std::vector<at::Tensor> curvature_slopes(
    const at::Tensor& loss, std::int64_t rows, const std::vector<GraphPlace>& places,
    const std::function<at::Tensor(const at::Tensor&)>& signs_like);

}  // namespace dingo
