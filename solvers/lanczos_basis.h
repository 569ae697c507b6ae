#pragma once

#include <ATen/ATen.h>

#include <cstdint>
#include <deque>
#include <vector>

#include "dingo/solvers/lockstep.h"

namespace dingo::batch {

/// An orthonormal basis for each system. A vector is zero in the systems that stopped before it.
template <typename Ops>
class LanczosBasis;

template <>
class LanczosBasis<OneSystem> {
 public:
  LanczosBasis(OneSystem& ops, const at::Tensor& like, std::int64_t /*most*/, Workspace& workspace)
      : ops_(&ops), like_(&like), workspace_(&workspace) {}

  /// Room for the next vector.
  VectorView add() {
    return vectors_.emplace_back(workspace_->vector(vectors_.size() + 1, *like_));
  }
  /// Takes the basis's part out of `p`.
  void orthogonalise(VectorView p) const {
    auto part = ops_->dot(p, vectors_[0]);
    for (std::size_t j = 0; j + 1 < vectors_.size(); ++j) {
      part = ops_->axpby_dot(-part[0], vectors_[j], 1.0, p, vectors_[j + 1]);
    }
    ops_->axpby(-part[0], vectors_.back(), 1.0, p);
  }
  /// x += the combination with these coefficients: systems x vectors, in float64.
  void combine(const at::Tensor& coefficients, VectorView x) const {
    for (std::int64_t j = 0; j < coefficients.size(1); ++j) {
      ops_->axpby(coefficients.const_data_ptr<double>()[j], vectors_[j], 1.0, x);
    }
  }

 private:
  OneSystem* ops_;
  const at::Tensor* like_;
  Workspace* workspace_;
  std::vector<VectorView> vectors_;
};

template <>
class LanczosBasis<ManySystems> {
 public:
  LanczosBasis(ManySystems& ops, const at::Tensor& like, std::int64_t most,
               Workspace& /*workspace*/)
      : ops_(&ops), all_(at::empty({most, like.size(0), like.size(1)}, like.options())) {}

  VectorView add() { return VectorView(vectors_.emplace_back(all_[std::ssize(vectors_)].zero_())); }
  void orthogonalise(VectorView p) const {
    const at::Tensor basis = first(std::ssize(vectors_));
    const at::Tensor rest = p.tensor->unsqueeze(1);
    rest.baddbmm_(rest.bmm(basis.mT()), basis, 1, -1);
  }
  void combine(const at::Tensor& coefficients, VectorView x) const {
    const at::Tensor there = coefficients.to(all_.scalar_type()).unsqueeze(1);
    const at::Tensor sum = there.bmm(first(coefficients.size(1))).squeeze(1);
    ops_->axpby(1.0, VectorView(sum), 1.0, x);
  }

 private:
  /// systems x count x n.
  at::Tensor first(std::int64_t count) const { return all_.narrow(0, 0, count).transpose(0, 1); }

  ManySystems* ops_;
  at::Tensor all_;
  std::deque<at::Tensor> vectors_;
};

}  // namespace dingo::batch
