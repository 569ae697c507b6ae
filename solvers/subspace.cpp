#include "dingo/solvers/subspace.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dingo/solvers/numbers.h"
#include "dingo/solvers/primitives.h"
#include "dingo/solvers/vector_ops.h"

namespace dingo {

std::vector<at::Tensor> orthonormal_basis(const at::Tensor& vectors, double least_share) {
  std::vector<at::Tensor> basis;
  for (const at::Tensor& vector : vectors.unbind()) {
    const at::Tensor rest = vector.clone();
    Workspace unused;
    with_primitives(vector.contiguous(), rest, unused, [&](const auto& ops) {
      for (int sweep = 0; sweep < 2; ++sweep) {
        for (const at::Tensor& earlier : basis) {
          ops.axpby(-ops.dot(VectorView(earlier), VectorView(rest)), VectorView(earlier), 1.0,
                    VectorView(rest));
        }
      }
    });
    if (dingo::norm(rest) > least_share * dingo::norm(vector)) {
      basis.push_back(rest / dingo::norm(rest));
    }
  }
  return basis;
}

CubicModel::CubicModel(const at::Tensor& g, const at::Tensor& h) {
  const auto [values, vectors] = at::linalg_eigh((h + h.t()) / 2);
  eigenvalues_ = to_numbers(values);
  eigenvectors_ = vectors;
  g_ = to_numbers(vectors.t().mv(g));
}

// With sigma |c| = least + t, the length of c falls as t grows. The search is in t, so that the
// distance from a pole keeps all its digits.
CubicModel::Minimum CubicModel::minimum(double sigma) const {
  const double least = std::max(-eigenvalues_[0], 0.0);
  std::vector<double> c(g_.size());
  const auto length_at = [&](double t) {
    for (std::size_t j = 0; j < c.size(); ++j) {
      c[j] = -g_[j] / (eigenvalues_[j] + least + t);
    }
    return std::sqrt(std::inner_product(c.begin(), c.end(), c.begin(), 0.0));
  };
  double high =
      std::sqrt(sigma * std::sqrt(std::inner_product(g_.begin(), g_.end(), g_.begin(), 0.0)));
  high = std::max(high, 1e-100);
  double low = 1e-100 * high;
  for (int halving = 0; halving < 64; ++halving) {
    const double t = std::sqrt(low) * std::sqrt(high);
    (sigma * length_at(t) > least + t ? low : high) = t;
  }
  Minimum found{{}, length_at(high), 0};
  // The hard case: g has no part along the least eigenvector, which must make up the length.
  if (const double needed = least / sigma; found.length < needed) {
    const double missing = needed * needed - found.length * found.length;
    c[0] = std::copysign(std::sqrt(c[0] * c[0] + missing), c[0]);
    found.length = needed;
  }
  for (std::size_t j = 0; j < c.size(); ++j) {
    found.fall -= c[j] * (g_[j] + eigenvalues_[j] * c[j] / 2);
  }
  found.c = eigenvectors_.mv(at::tensor(c, at::kDouble).to(eigenvectors_.device()));
  return found;
}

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
