#include "dingo/data/cifar.h"

#include "dingo/core/error.h"

namespace dingo {

void append_cifar_batch(Table& table, const Source& batch) {
  constexpr std::size_t record = 1 + 3 * 32 * 32;
  const std::string& bytes = batch.bytes;
  if (bytes.starts_with('\x80')) {
    throw InputError(text(batch.name, ": this is a Python pickle, but CIFAR-10's binary version ",
                          "is needed; get it with `dingo fetch cifar10`"));
  }
  if (bytes.empty() || bytes.size() % record != 0) {
    throw InputError(text(batch.name, ": its ", bytes.size(), " bytes are not whole records of ",
                          record, "; it is truncated, or not CIFAR-10's binary version"));
  }
  table.shape = {3, 32, 32};
  table.scale = 1.0 / 255;
  auto& pixels = std::get<std::vector<std::uint8_t>>(table.features);
  for (std::size_t start = 0; start < bytes.size(); start += record) {
    const auto* first = reinterpret_cast<const std::uint8_t*>(&bytes[start]);
    if (*first > 9) {
      throw InputError(text(batch.name, ": image ", start / record + 1, " has the label ",
                            int{*first}, ", but CIFAR-10's labels are 0 to 9"));
    }
    table.labels.push_back(*first);
    pixels.insert(pixels.end(), first + 1, first + record);
    ++table.rows;
  }
}

}  // namespace dingo
