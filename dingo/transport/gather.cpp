#include "dingo/transport/gather.h"

#include <ATen/ops/from_blob.h>

#include <algorithm>
#include <array>
#include <numeric>

#include "dingo/core/error.h"

namespace dingo {
namespace {

// Each rank fills its own part of a zeroed buffer, so the sum holds every part.
template <typename Buffer>
void merge_parts(Transport& transport, Buffer& buffer, at::ScalarType type) {
  sum_over_ranks(transport, at::from_blob(buffer.data(), {std::ssize(buffer)}, type));
}

}  // namespace

void sum_over_ranks(Transport& transport, const at::Tensor& part) {
  transport.reduce(part);
  transport.broadcast(part);
}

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

std::exception_ptr failure_among(Transport& transport, const std::function<void()>& work) {
  constexpr char of_input = 'i';
  std::exception_ptr mine;
  std::string cause;
  try {
    work();
  } catch (const std::exception& error) {
    mine = std::current_exception();
    const auto* from_torch = dynamic_cast<const c10::Error*>(&error);
    cause = text(dynamic_cast<const InputError*>(&error) != nullptr ? of_input : ' ', "on rank ",
                 transport.rank(), ": ",
                 from_torch != nullptr ? from_torch->what_without_backtrace() : error.what());
  }
  if (transport.size() == 1) {
    return mine;
  }
  std::array<std::int64_t, 1> failures{mine ? 1 : 0};
  merge_parts(transport, failures, at::kLong);
  if (failures[0] == 0) {
    return nullptr;
  }
  const std::vector<std::string> causes = gather_texts(transport, cause);
  const std::string& first = *std::ranges::find_if_not(causes, &std::string::empty);
  return mine                   ? mine
         : first[0] == of_input ? std::make_exception_ptr(InputError(first.substr(1)))
                                : std::make_exception_ptr(std::runtime_error(first.substr(1)));
}

void on_all_ranks(Transport& transport, const std::function<void()>& work) {
  if (const std::exception_ptr failure = failure_among(transport, work)) {
    std::rethrow_exception(failure);
  }
}

}  // namespace dingo
