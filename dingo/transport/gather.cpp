#include "dingo/transport/gather.h"

#include <ATen/ops/from_blob.h>

#include <algorithm>
#include <array>
#include <numeric>

#include "dingo/core/error.h"

namespace dingo {
namespace {

constexpr char of_input = 'i';  // A cause begins with this if it is an InputError.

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

std::vector<std::vector<double>> gather_numbers(Transport& transport,
                                                const std::vector<double>& mine) {
  const std::string bytes(reinterpret_cast<const char*>(mine.data()), mine.size() * sizeof(double));
  std::vector<std::vector<double>> all;
  for (const std::string& part : gather_texts(transport, bytes)) {
    std::vector<double>& numbers = all.emplace_back(part.size() / sizeof(double));
    part.copy(reinterpret_cast<char*>(numbers.data()), part.size());
  }
  return all;
}

std::string cause_on_rank(int rank, const std::exception_ptr& failure) {
  try {
    std::rethrow_exception(failure);
  } catch (const std::exception& error) {
    const auto* from_torch = dynamic_cast<const c10::Error*>(&error);
    return text(dynamic_cast<const InputError*>(&error) != nullptr ? of_input : ' ', "on rank ",
                rank, ": ",
                from_torch != nullptr ? from_torch->what_without_backtrace() : error.what());
  }
}

std::exception_ptr failure_with(const std::string& cause) {
  return cause[0] == of_input ? std::make_exception_ptr(InputError(cause.substr(1)))
                              : std::make_exception_ptr(std::runtime_error(cause.substr(1)));
}

std::exception_ptr failure_of(const std::function<void()>& work) {
  try {
    work();
  } catch (const std::exception&) {
    return std::current_exception();
  }
  return nullptr;
}

void on_all_ranks(Transport& transport, const std::function<void()>& work) {
  if (transport.size() == 1) {
    return work();
  }
  const std::exception_ptr mine = failure_of(work);
  std::array<std::int64_t, 1> failures{mine ? 1 : 0};
  merge_parts(transport, failures, at::kLong);
  if (failures[0] > 0) {
    const std::vector<std::string> causes =
        gather_texts(transport, mine ? cause_on_rank(transport.rank(), mine) : "");
    std::rethrow_exception(
        mine ? mine : failure_with(*std::ranges::find_if_not(causes, &std::string::empty)));
  }
}

}  // namespace dingo
