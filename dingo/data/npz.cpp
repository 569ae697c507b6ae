#include "dingo/data/npz.h"

#include <algorithm>
#include <functional>
#include <limits>
#include <memory>
#include <numeric>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/packing.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

std::int64_t index_at(const FileArray& indices, std::int64_t k, std::int64_t end) {
  const double index = k < indices.array.size() ? indices.array[k] : -1;
  indices.file->passed(indices.array.item_size);
  if (!(index >= 0 && index < static_cast<double>(end))) {
    throw InputError(text(indices.array.name, ": entry ", k + 1,
                          " is missing or out of range; the matrix is damaged"));
  }
  return static_cast<std::int64_t>(index);
}

/// Where each row's entries are among those that are stored.
struct RowIndex {
  std::vector<std::int64_t> starts;
  std::vector<std::int64_t> order;    ///< Empty if they are stored by rows.
  std::vector<std::int32_t> columns;  ///< By stored position; empty if the file has them.
};

std::vector<std::int64_t> read_pointers(const FileArray& pointers, std::int64_t count,
                                        std::int64_t entries) {
  std::vector<std::int64_t> starts;
  for (std::int64_t k = 0; k <= count; ++k) {
    starts.push_back(index_at(pointers, k, entries + 1));
  }
  if (!std::ranges::is_sorted(starts) || starts[0] != 0) {
    throw InputError(text(pointers.array.name, ": it does not rise from 0; the matrix is damaged"));
  }
  return starts;
}

/// A counting sort by the row of each stored entry.
void sort_by_row(RowIndex& index, const FileArray& rows_of, std::int64_t rows,
                 std::int64_t entries) {
  index.starts.assign(rows + 1, 0);
  for (std::int64_t k = 0; k < entries; ++k) {
    ++index.starts[index_at(rows_of, k, rows) + 1];
  }
  std::partial_sum(index.starts.begin(), index.starts.end(), index.starts.begin());
  std::vector<std::int64_t> next = index.starts;
  index.order.resize(entries);
  for (std::int64_t k = 0; k < entries; ++k) {
    index.order[next[index_at(rows_of, k, rows)]++] = k;
  }
}

/// As in SciPy, entries at the same place add up.
void read_matrix(const std::shared_ptr<const RowIndex>& index, const FileArray& columns,
                 const FileArray& values, std::int64_t width, const Storage& storage,
                 const RowVisitor& visit) {
  Row row;
  std::vector<std::pair<std::int32_t, double>> entries;
  for (std::size_t i = 0; i + 1 < index->starts.size(); ++i) {
    entries.clear();
    for (std::int64_t k = index->starts[i]; k < index->starts[i + 1]; ++k) {
      const std::int64_t stored = index->order.empty() ? k : index->order[k];
      entries.emplace_back(
          index->columns.empty() ? index_at(columns, stored, width) : index->columns[stored],
          values.array[stored]);
    }
    values.file->passed(entries.size() * values.array.item_size);
    if (!std::ranges::is_sorted(entries, {}, [](const auto& entry) { return entry.first; })) {
      std::ranges::stable_sort(entries, {}, [](const auto& entry) { return entry.first; });
    }
    row.clear();
    for (const auto& [column, value] : entries) {
      if (row.columns.empty() || row.columns.back() != column) {
        row.add(column, 0);
      }
      row.values.back() += value;
      if (!storage.holds(row.values.back())) {
        throw InputError(text(values.array.name, ": row ", i + 1, ", column ", column + 1, " is ",
                              row.values.back(), ", not a finite number in dtype"));
      }
    }
    visit(row);
  }
}

}  // namespace

Npz::Npz(const File& file) : name_(file->name()) {
  for (const auto& [name, member] : zip_members(file)) {
    members_[lower_case(name.substr(0, name.rfind(".npy")))] = member;
  }
}

std::optional<FileArray> Npz::first_of(std::initializer_list<const char*> names) const {
  for (const char* name : names) {
    if (const auto found = members_.find(name); found != members_.end()) {
      return FileArray{found->second, npy_array(found->second->name(), found->second->bytes())};
    }
  }
  return std::nullopt;
}

FileArray Npz::needed(const char* name) const {
  if (const std::optional<FileArray> array = first_of({name})) {
    return *array;
  }
  throw InputError(text(name_, ": the sparse matrix lacks its array '", name, "'"));
}

FileArray Npz::features() const {
  if (const auto array = first_of(
          {"x", "x_train", "train_x", "train_images", "data", "features", "images", "arr_0"})) {
    return *array;
  }
  if (members_.size() == 1) {
    return needed(members_.begin()->first.c_str());
  }
  std::vector<std::string> names;
  names.reserve(members_.size());
  for (const auto& member : members_) {
    names.push_back(shown(member.first));
  }
  throw InputError(text(name_, ": none of its arrays (", join(names),
                        ") is named as features are; ",
                        "save them with numpy.savez(file, x=..., y=...)"));
}

std::optional<FileArray> Npz::labels() const {
  return first_of(
      {"y", "y_train", "train_y", "train_labels", "labels", "label", "target", "targets", "arr_1"});
}

ArrayRows Npz::sparse_rows(const Storage& storage) const {
  std::string format(members_.at("format")->bytes());
  format.erase(0, format.rfind('\n') + 1);
  std::erase(format, '\0');
  const FileArray shape = needed("shape");
  if (shape.array.size() != 2 || (format != "csr" && format != "csc" && format != "coo")) {
    throw InputError(text(name_,
                          ": only CSR, CSC and COO matrices of two dimensions are supported; save "
                          "matrix.tocsr() instead"));
  }
  constexpr std::int64_t most = std::numeric_limits<std::int32_t>::max();
  const std::int64_t rows = index_at(shape, 0, most);
  const std::int64_t width = index_at(shape, 1, most);
  const FileArray values = needed("data");
  const std::int64_t entries = values.array.size();
  if (rows == 0 || width == 0) {
    throw InputError(text(name_, ": the matrix is empty"));
  }
  storage.require_sparse_room(rows, width, entries, name_);

  const auto index = std::make_shared<RowIndex>();
  const FileArray columns = needed(format == "coo" ? "col" : "indices");
  if (format == "csr") {
    index->starts = read_pointers(needed("indptr"), rows, entries);
  } else if (format == "coo") {
    sort_by_row(*index, needed("row"), rows, entries);
  } else {
    const std::vector<std::int64_t> starts = read_pointers(needed("indptr"), width, entries);
    for (std::int32_t j = 0; j < width; ++j) {
      index->columns.resize(starts[j + 1], j);
    }
    sort_by_row(*index, columns, rows, starts.back());
  }
  return {
      .part = {name_, rows, std::bind_front(read_matrix, index, columns, values, width, storage)},
      .shape = {width},
      .kind = RowKind::sparse,
      .epsilon = epsilon_of(values.array),
      .entries = entries};
}

}  // namespace dingo
