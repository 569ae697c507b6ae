#include "dingo/transport/gather.h"

#include <ATen/ops/from_blob.h>

#include <numeric>

namespace dingo {
namespace {

// Each rank fills its own part of a zeroed buffer, so the sum holds every part.
template <typename Buffer>
void merge_parts(Transport& transport, Buffer& buffer, at::ScalarType type) {
  const at::Tensor view = at::from_blob(buffer.data(), {std::ssize(buffer)}, type);
  transport.reduce(view);
  transport.broadcast(view);
}

}  // namespace

std::vector<std::string> gather_texts(Transport& transport, const std::string& mine) {
  std::vector<int64_t> starts(transport.size() + 1);
  starts[transport.rank() + 1] = std::ssize(mine);
  merge_parts(transport, starts, at::kLong);
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::string joined(starts.back(), '\0');
  joined.replace(starts[transport.rank()], mine.size(), mine);
  merge_parts(transport, joined, at::kByte);
  std::vector<std::string> texts(transport.size());
  for (size_t rank = 0; rank < texts.size(); ++rank) {
    texts[rank] = joined.substr(starts[rank], starts[rank + 1] - starts[rank]);
  }
  return texts;
}

}  // namespace dingo
