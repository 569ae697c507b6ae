#include "dingo/problem/assembly/rank_rows.h"

#include <ATen/ATen.h>

#include <algorithm>
#include <cmath>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/source.h"
#include "dingo/libtorch/warnings.h"
#include "dingo/transport/gather.h"

namespace dingo {
namespace {

/// A sparse matrix has its starts, its columns and its values.
std::vector<at::Tensor> arrays_of(const at::Tensor& rows) {
  if (rows.layout() == at::kStrided) {
    return {rows.detach()};
  }
  const SilenceTorch beta_warning;
  const at::Tensor csr = rows.detach().to_sparse_csr();
  return {csr.crow_indices(), csr.col_indices(), csr.values()};
}

/// The same, up to rounding, for the same rows in any order.
double orderless_print(const at::Tensor& rows) {
  const auto sizes = [](const at::Tensor& values) {
    return (values.is_complex() ? values : values.to(at::kDouble))
        .abs()
        .to(at::kCPU, at::kDouble)
        .sqrt();
  };
  const std::vector<at::Tensor> arrays = arrays_of(rows);
  at::Tensor sums = at::zeros({}, at::kDouble);
  if (arrays.size() > 1) {
    sums = arrays[1].cpu().bincount(sizes(arrays[2]));
  } else {
    for (const at::Tensor& part : arrays[0].unsqueeze(-1).flatten(1).split(4096)) {
      sums = sums + sizes(part).sum(0);
    }
  }
  return (sums.nan_to_num() * at::linspace(1, 2, sums.numel(), at::kDouble)).sum().item<double>();
}

}  // namespace

RowsOfRanks compare_rows(Transport& ranks, const std::vector<at::Tensor>& tensors,
                         std::int64_t count, const std::string& checksum) {
  std::uint32_t crc = crc32_of(checksum);
  for (const at::Tensor& rows : tensors) {
    for (const at::Tensor& array : arrays_of(rows)) {
      if (const at::Tensor host = array.cpu().contiguous(); host.numel() > 0) {
        crc = crc32_of({static_cast<const char*>(host.const_data_ptr()), host.nbytes()}, crc);
      }
    }
  }
  std::vector<std::string> all = gather_texts(ranks, text(count, ":", crc));
  all.erase(std::ranges::unique(all).begin(), all.end());
  RowsOfRanks found{all.size() > 1, count, join(all), ""};
  if (!found.own) {
    return found;
  }

  std::vector<double> mine{static_cast<double>(count)};
  std::ranges::transform(tensors, std::back_inserter(mine), orderless_print);
  const std::vector<std::vector<double>> prints = gather_numbers(ranks, mine);
  const auto close = [](double a, double b) { return std::abs(a - b) <= 1e-12 * std::abs(b); };
  for (std::size_t b = 0; b < prints.size(); ++b) {
    found.fewest = std::min<std::int64_t>(found.fewest, std::llround(prints[b][0]));
    for (std::size_t a = 0; a < b && found.warning.empty(); ++a) {
      if (prints[b][0] > 0 && prints[b].size() > 1 &&
          std::ranges::equal(prints[a], prints[b], close)) {
        found.warning =
            text("ranks ", a, " and ", b,
                 " hold the same rows, perhaps in another order, so each of those counts "
                 "twice. Give every rank all the rows in one order, or each its own");
      }
    }
  }
  return found;
}

}  // namespace dingo
