#include "dingo/derivatives/gram_sum.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/derivatives/triangles.h"

namespace dingo {
namespace {

at::Tensor packed_factor(const at::Tensor& rows) {
  const std::int64_t d = rows.size(1);
  const at::Tensor tall =
      rows.size(0) < d ? at::constant_pad_nd(rows, {0, 0, 0, d - rows.size(0)}) : rows;
  return lower_triangle(std::get<0>(at::geqrf(tall)).narrow(0, 0, d).t());
}

}  // namespace

void GramSum::add(const at::Tensor& rows, double scale) {
  const std::int64_t d = rows.size(1);
  if (form_ == GramForm::matrix) {
    // By panels, which spares nearly half of the work.
    constexpr std::int64_t panel = 128;
    sum_ = sum_.defined() ? sum_ : rows.new_zeros({d, d});
    for (std::int64_t begin = 0; begin < d; begin += panel) {
      const std::int64_t end = std::min(begin + panel, d);
      sum_.slice(0, begin, end)
          .slice(1, 0, end)
          .addmm_(rows.slice(1, begin, end).t(), rows.slice(1, 0, end), 1, scale);
    }
    return;
  }
  const at::Tensor scaled = rows * std::sqrt(scale);
  if (form_ == GramForm::triangle && sum_.defined() && sum_.size(0) > 8 * d) {
    sum_ = upper_from(packed_factor(sum_));
  }
  sum_ = sum_.defined() ? at::cat({sum_, scaled}) : scaled;
}

at::Tensor GramSum::packed() const {
  const std::int64_t d = like_.numel();
  if (!sum_.defined()) {
    const std::int64_t size = form_ == GramForm::products   ? 0
                              : form_ == GramForm::jacobian ? d
                                                            : d * (d + 1) / 2;
    return at::zeros({size}, like_.options().dtype(at::kDouble));
  }
  return form_ == GramForm::matrix     ? lower_triangle(sum_)
         : form_ == GramForm::triangle ? packed_factor(sum_)
                                       : sum_.flatten();
}

at::Tensor GramSum::unpacked(const at::Tensor& numbers, GramForm form, std::int64_t weights) {
  return form == GramForm::matrix     ? symmetric_from(numbers)
         : form == GramForm::triangle ? upper_from(numbers)
                                      : numbers.view({numbers.numel() / weights, weights});
}

}  // namespace dingo
