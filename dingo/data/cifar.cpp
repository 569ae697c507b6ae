#include "dingo/core/error.h"
#include "dingo/data/formats.h"

namespace dingo {

ArrayRows cifar_rows(const File& batch) {
  static constexpr std::size_t record = 1 + 3 * 32 * 32;
  const std::string_view bytes = batch->bytes();
  if (bytes.starts_with('\x80')) {
    throw InputError(text(batch->name(),
                          ": this is a Python pickle, but CIFAR-10's binary version ",
                          "is needed; get it with `dingo fetch cifar10`"));
  }
  if (bytes.empty() || bytes.size() % record != 0) {
    throw InputError(text(batch->name(), ": its ", bytes.size(), " bytes are not whole records of ",
                          record, "; it is truncated, or not CIFAR-10's binary version"));
  }
  const auto* data = reinterpret_cast<const std::uint8_t*>(bytes.data());
  FilePart part{batch->name(), 0, [batch, data](const RowVisitor& visit) {
                  for (std::size_t start = 0; start < batch->bytes().size(); start += record) {
                    visit({{data + start + 1, record - 1}, {}, {}});
                    batch->passed(record);
                  }
                }};
  for (std::size_t start = 0; start < bytes.size(); start += record, ++part.rows) {
    if (data[start] > 9) {
      throw InputError(text(batch->name(), ": image ", part.rows + 1, " has the label ",
                            int{data[start]}, ", but CIFAR-10's labels are 0 to 9"));
    }
    part.labels.push_back(data[start]);
    batch->passed(record);
  }
  return {std::move(part), {3, 32, 32}, RowKind::bytes, 1.0 / 255};
}

}  // namespace dingo
