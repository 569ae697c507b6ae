#include "dingo/derivatives/tensor/row_spaces.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <utility>

#include "dingo/derivatives/row_space_limits.h"
#include "dingo/derivatives/tensor/logits.h"
#include "dingo/derivatives/tensor/tensor_evaluator.h"
#include "dingo/solvers/upload.h"

namespace dingo::tensor {
namespace {

at::Tensor diagonals(const at::Tensor& matrices) {
  return matrices.diagonal(0, -2, -1);
}

/// X X^T for each worker. Padding stands apart, with ones on the diagonal.
at::Tensor gram_matrices(const LinearShape& shape, const Cohort& cohort, std::int64_t budget) {
  // Wider pieces would be no faster, since the rows in float64 would leave the caches.
  constexpr std::int64_t piece_bytes = std::int64_t{64} << 20;
  const std::int64_t bytes =
      cohort.feature_bytes() + 8 * cohort.height * cohort.shards->features.size(1);
  std::vector<at::Tensor> pieces;
  for (const Cohort& some : cohort.in_groups(bytes, std::min(budget, piece_bytes))) {
    const at::Tensor x = some.features().to(at::kDouble);
    pieces.push_back(x.bmm(x.mT()));
  }
  const at::Tensor real = cohort.real_rows();
  at::Tensor gram = at::cat(pieces).add_(shape.intercept ? 1 : 0).mul_(real).mul_(real.mT());
  diagonals(gram).add_(real.logical_not().squeeze(1));
  return gram;
}

}  // namespace

void RowSpaces::Part::keep(const at::Tensor& usable, std::vector<std::int64_t>& left) {
  const at::Tensor host = usable.cpu();
  const bool* flags = host.const_data_ptr<bool>();
  std::vector<std::int64_t> places;
  std::vector<std::int64_t> workers;
  for (std::int64_t i = 0; i < cohort.size(); ++i) {
    (flags[i] ? workers : left).push_back(cohort.workers[i]);
    if (flags[i]) {
      places.push_back(i);
    }
  }
  if (workers.size() < cohort.workers.size()) {
    cohort.workers = std::move(workers);
    const at::Tensor index = upload(places, usable.device());
    for (at::Tensor& tensor : tensors) {
      tensor = tensor.index_select(0, index);
    }
  }
}

RowSpaces::RowSpaces(const RowLoss& loss, const Cohort& cohort, at::ScalarType dtype,
                     std::int64_t memory_budget)
    : loss_(&loss), shape_(loss.shape) {
  const at::Tensor gram = gram_matrices(shape_, cohort, memory_budget);
  const auto [lower, failure] = at::linalg_cholesky_ex(gram);
  const at::Tensor identity = at::eye(cohort.height, gram.options());
  const at::Tensor inverse = at::linalg_solve_triangular(lower, identity, /*upper=*/false);
  const at::Tensor growth = (inverse.square() * diagonals(gram).unsqueeze(1)).sum(2).amax(1).sqrt();
  Part all{cohort, {lower.contiguous(), inverse.contiguous()}};
  all.keep(failure.eq(0) & growth.lt(most_coordinate_growth(dtype)), dependent_);
  cohort_ = std::move(all.cohort);
  lower_ = all.tensors[0];
  inverse_ = all.tensors[1];
}

void RowSpaces::solve(const GroupSolve& job, const at::Tensor& w, std::int64_t memory_budget,
                      GroupTotals& totals) const {
  totals.left.insert(totals.left.end(), dependent_.begin(), dependent_.end());
  const std::int64_t length = shape_.outputs * cohort_.height + job.given.size(0);
  const std::int64_t bytes =
      cohort_.feature_bytes() +
      TensorEvaluator::worker_bytes(*loss_, job, cohort_.height, length, at::kDouble);
  const std::vector<std::int64_t> offsets = group_offsets(cohort_.size(), bytes, memory_budget);
  for (std::size_t k = 0; k + 1 < offsets.size(); ++k) {
    solve_group(job, w, offsets[k], offsets[k + 1], totals);
  }
}

void RowSpaces::solve_group(const GroupSolve& job, const at::Tensor& w, std::int64_t begin,
                            std::int64_t end, GroupTotals& totals) const {
  const Cohort all = cohort_.slice(begin, end);
  const std::int64_t s = all.height;
  const std::int64_t count = job.given.size(0);
  const std::int64_t inside = shape_.outputs * s;
  const at::Tensor x = all.features().flatten(0, 1);
  const at::Tensor inverses = inverse_.slice(0, begin, end);

  // Q^T g = L^-1 (X g)
  const at::Tensor products = logits(shape_, x, at::vstack({w, job.given}))
                                  .to(at::kDouble)
                                  .view({-1, all.size(), s})
                                  .transpose(0, 1)
                                  .mul(all.real_rows());
  const at::Tensor projections =
      products.slice(1, shape_.outputs).bmm(inverses.mT()).view({-1, count, inside});

  // Gram-Schmidt on what the rows leave of the broadcast vectors, from inner products alone.
  const at::Tensor given = job.given.to(at::kDouble);
  const at::Tensor inner = given.mm(given.t());
  const auto [rests, failure] = at::linalg_cholesky_ex(inner - projections.bmm(projections.mT()));
  const at::Tensor measurable =
      diagonals(rests).square().gt(inner.diagonal() * least_outside_share(w.scalar_type())).all(1);

  Part part{all,
            {lower_.slice(0, begin, end), inverses, products.slice(1, 0, shape_.outputs),
             projections, rests, at::arange(all.size(), x.options().dtype(at::kLong))}};
  part.keep(failure.eq(0) & measurable, totals.left);
  if (part.cohort.size() == 0) {
    return;
  }
  const auto& [lower, inverse, z, projection, rest, place] =
      std::tie(part.tensors[0], part.tensors[1], part.tensors[2], part.tensors[3], part.tensors[4],
               part.tensors[5]);
  const at::Tensor results = TensorEvaluator(*loss_, part.cohort, lower, z.contiguous())
                                 .solve(job, at::cat({projection, rest}, 2), totals.products);

  // Takes off the multiples of the broadcast vectors that leave y inside the rows: then
  // Q y = X^T (L^-T y).
  const at::Tensor y = results.transpose(0, 1) * part.cohort.shares().view({-1, 1, 1});
  const at::Tensor multiples =
      at::linalg_solve_triangular(rest, y.slice(2, inside), /*upper=*/false, /*left=*/false);
  const at::Tensor slopes = (y.slice(2, 0, inside) - multiples.bmm(projection))
                                .reshape({part.cohort.size(), -1, s})
                                .bmm(inverse)
                                .to(x.scalar_type());
  const at::Tensor spread = at::zeros({slopes.size(1), all.size(), s}, x.options())
                                .index_copy_(1, place, slopes.transpose(0, 1));
  totals.results
      .add_(pulled_back(shape_, Design(x), spread.view({job.results, shape_.outputs, -1})))
      .addmm_(multiples.sum(0), given);
}

}  // namespace dingo::tensor
