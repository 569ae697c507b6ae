// The best approximation of each matrix by a few pairs of vectors.

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/compression/compressor.h"
#include "dingo/core/error.h"
#include "dingo/derivatives/triangles.h"
#include "dingo/solvers/eigenpairs.h"

namespace dingo {
namespace {

/// A triangle's fields are eigenvalues and eigenvectors. Otherwise they are two factors for each
/// matrix that gains by it, and then all the other numbers as they are.
class LowRank final : public Compressor {
 public:
  LowRank(std::int64_t rank, std::string place) : rank_(rank), place_(std::move(place)) {}

  Fields encode(const at::Tensor& v, const PartForm& form, Streams /*streams*/) const override {
    const at::Tensor finite = v.nan_to_num(0, 0, 0);
    const at::Tensor poison = (0 * v).sum(1, true);  // NaN if any number is not finite.
    if (form.side > 0) {
      const auto [values, vectors] =
          leading_eigenpairs(symmetric_from(finite), std::min(rank_, form.side));
      return {values.to(form.type) + poison, vectors.to(form.type)};
    }
    Fields fields;
    Fields others;
    std::int64_t next = 0;
    for (const auto& [begin, rows, columns] : worthwhile(form)) {
      at::Tensor matrix = finite.narrow(1, begin, rows * columns).unflatten(1, {rows, columns});
      matrix = (rows <= columns ? matrix : matrix.mT()).to(at::kDouble);
      const at::Tensor left = leading_eigenpairs(matrix.bmm(matrix.mT()), rank_).vectors;
      fields.insert(fields.end(),
                    {left.to(form.type), left.bmm(matrix).to(form.type) + poison.unsqueeze(2)});
      others.push_back(v.slice(1, std::exchange(next, begin + rows * columns), begin));
    }
    others.push_back(v.slice(1, next));
    fields.push_back(at::cat(others, 1));
    return fields;
  }

  at::Tensor decode(const Fields& fields, const PartForm& form,
                    Streams /*streams*/) const override {
    if (form.side > 0) {
      return lower_triangle(fields[1].mT().bmm(fields[0].unsqueeze(2) * fields[1]));
    }
    Fields pieces;
    at::Tensor others = fields.back();
    std::int64_t next = 0;
    for (const auto& [begin, rows, columns] : worthwhile(form)) {
      const at::Tensor matrix = fields[pieces.size()].mT().bmm(fields[pieces.size() + 1]);
      pieces.insert(pieces.end(), {others.slice(1, 0, begin - next),
                                   (rows <= columns ? matrix : matrix.mT()).flatten(1)});
      others = others.slice(1, begin - next);
      next = begin + rows * columns;
    }
    pieces.push_back(others);
    return at::cat(pieces, 1);
  }

  std::optional<double> contraction(const PartForm& form) const override {
    std::int64_t side = std::max(form.side, rank_);
    for (const PartForm::Matrix& matrix : form.side > 0 ? form.matrices : worthwhile(form)) {
      side = std::max(side, std::min(matrix.rows, matrix.columns));
    }
    return static_cast<double>(rank_) / static_cast<double>(side);
  }

 private:
  std::vector<PartForm::Matrix> worthwhile(const PartForm& form) const {
    if (form.matrices.empty()) {
      throw InputError(text(place_,
                            " is low-rank, which takes a matrix, or a vector like weights that "
                            "include one. But a message has a part of ",
                            form.size, " numbers that is neither"));
    }
    std::vector<PartForm::Matrix> some = form.matrices;
    std::erase_if(some, [&](const PartForm::Matrix& m) {
      return rank_ * (m.rows + m.columns) >= m.rows * m.columns;
    });
    return some;
  }

  std::int64_t rank_;
  std::string place_;
};

}  // namespace

std::shared_ptr<Compressor> low_rank_compressor(std::int64_t rank, std::string place) {
  return std::make_shared<LowRank>(rank, std::move(place));
}

}  // namespace dingo
