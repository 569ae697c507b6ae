#include "dingo/solvers/nystrom.h"

#include <ATen/ATen.h>

namespace dingo {

at::Tensor nystrom_sketch(const std::function<at::Tensor(const at::Tensor&)>& times,
                          const at::Tensor& directions, double noise) {
  const at::Tensor q = std::get<0>(at::linalg_qr(directions.t().to(at::kDouble))).t().contiguous();
  const at::Tensor y = times(q).nan_to_num_(0, 0, 0);
  const auto [values, vectors] = at::linalg_eigh(q.mm(y.t()));
  const at::Tensor floor = values.max() * noise;
  const at::Tensor root = (vectors * at::where(values > floor.abs(), values.rsqrt(), 0)).t().mm(y);
  return std::get<1>(at::linalg_eigh(root.mm(root.t()))).t().mm(root);
}

}  // namespace dingo
