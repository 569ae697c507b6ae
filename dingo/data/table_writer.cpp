#include "dingo/data/table_writer.h"

#include <cmath>
#include <type_traits>

#include "dingo/data/column_statistics.h"
#include "dingo/data/feature_checksum.h"

namespace dingo {

TableWriter::TableWriter(Table& table, const Encoding& encoding, RowKind kind, std::int64_t entries)
    : table_(&table), encoding_(&encoding), kind_(kind), rescales_(!encoding.deviation.empty()) {
  table.scale = rescales_ ? 1 : encoding.scale;
  table.whole_numbers = true;
  const std::int64_t room = table.sparse() ? entries : table.held_rows() * table.width();
  std::visit([&](auto& features) { features.reserve(room); }, table.features);
  table.columns.reserve(table.sparse() ? room : 0);
}

void TableWriter::map(const Row& row) {
  const Encoding& encoding = *encoding_;
  const bool sparse = table_->sparse();
  std::vector<double>& values = mapped_.values;
  mapped_.columns.clear();
  values.assign(sparse ? 0 : table_->width(), 0);
  for_entries(row, kind_, [&](std::int64_t j, double value) {
    value = std::isnan(value) ? encoding.fill.at(j) / table_->scale
            : rescales_       ? encoding.scale * value
                              : value;
    if (!sparse) {
      values[j] = value;
    } else if (value != 0) {
      mapped_.add(j, value);
    }
  });
  for (std::size_t k = 0; rescales_ && k < values.size(); ++k) {
    const std::size_t j = sparse ? mapped_.columns[k] : k;
    values[k] =
        (values[k] - (encoding.mean.empty() ? 0 : encoding.mean[j])) / encoding.deviation[j];
  }
}

template <typename T>
void TableWriter::store(std::vector<T>& features, bool kept) {
  static thread_local std::vector<T> rounded;
  rounded.assign(mapped_.values.begin(), mapped_.values.end());
  for (std::size_t k = 0; table_->whole_numbers && k < rounded.size(); ++k) {
    table_->whole_numbers = rounded[k] == mapped_.values[k] && std::trunc(rounded[k]) == rounded[k];
  }
  if (table_->held) {
    add_to_checksum<T>(*table_->held, table_->sparse(), mapped_.columns, rounded);
  }
  if (!kept) {
    return;
  }
  features.insert(features.end(), rounded.begin(), rounded.end());
  if (table_->sparse()) {
    table_->columns.insert(table_->columns.end(), mapped_.columns.begin(), mapped_.columns.end());
    table_->row_starts.push_back(std::ssize(features));
  }
}

void TableWriter::add(const Row& row) {
  std::optional<HeldPart>& held = table_->held;
  const bool kept = !held || (held_ < held->rows.size() && held->rows[held_] == row_);
  held_ += kept ? 1 : 0;
  ++row_;
  std::visit(
      [&]<typename T>(std::vector<T>& features) {
        if constexpr (std::is_same_v<T, std::uint8_t>) {
          if (held) {
            add_to_checksum<T>(*held, false, {}, row.bytes);
          }
          features.insert(features.end(), row.bytes.begin(),
                          kept ? row.bytes.end() : row.bytes.begin());
        } else {
          map(row);
          store(features, kept);
        }
      },
      table_->features);
}

}  // namespace dingo
