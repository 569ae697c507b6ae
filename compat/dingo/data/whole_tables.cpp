// Released readers and edits of whole tables. The product reads through surveys instead.

#include <algorithm>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/data/cifar.h"
#include "dingo/data/csv.h"
#include "dingo/data/formats.h"
#include "dingo/data/idx.h"
#include "dingo/data/libsvm.h"
#include "dingo/data/prepare.h"
#include "dingo/data/sheet.h"

namespace dingo {

Table array_table(const Array& features, const Storage& storage) {
  Survey survey;
  add_rows(survey, array_rows({nullptr, features}, storage), false);
  return assemble(std::move(survey), {}, storage).train;
}

void attach_labels(Table& table, const std::string& table_name, const Array& labels) {
  if (labels.size() != table.rows) {
    throw InputError(text(table_name, " has ", table.rows, " rows, but ", labels.name, " has ",
                          labels.size(), " labels; there must be one number for each row"));
  }
  table.labels = finite_values(labels);
}

void append_cifar_batch(Table& table, const Source& batch) {
  const ArrayRows rows = cifar_rows(std::make_shared<Contents>(batch));
  table.shape = rows.shape;
  table.scale = rows.scale;
  table.rows += rows.part.rows;
  table.labels.insert(table.labels.end(), rows.part.labels.begin(), rows.part.labels.end());
  auto& pixels = std::get<std::vector<std::uint8_t>>(table.features);
  rows.part.read(
      [&](const Row& row) { pixels.insert(pixels.end(), row.bytes.begin(), row.bytes.end()); });
}

Dataset parse_csv(std::vector<Source> files, const CsvOptions& options, const Storage& storage) {
  DataOptions all;
  all.csv = options;
  std::vector<Sheet> sheets;
  sheets.reserve(files.size());
  for (Source& file : files) {
    sheets.push_back(csv_sheet(std::make_shared<Contents>(std::move(file)), all));
  }
  const Sheet train = sheets.at(0);
  return assemble(survey_sheets({train}, {sheets.begin() + 1, sheets.end()}, all, storage), all,
                  storage);
}

Table idx_table(const Source& images, const Storage& storage) {
  Survey survey;
  add_rows(survey, idx_rows({nullptr, parse_idx(images)}, storage), false);
  return assemble(std::move(survey), {}, storage).train;
}

void transpose_images(Table& table) {
  if (table.shape.size() != 3) {
    return;
  }
  const std::int64_t height = table.shape[1];
  const std::int64_t width = table.shape[2];
  std::visit(
      [&]<typename T>(std::vector<T>& values) {
        std::vector<T> stored(height * width);
        for (auto image = values.begin(); image != values.end(); image += height * width) {
          std::copy_n(image, stored.size(), stored.begin());
          for (std::int64_t i = 0; i < height; ++i) {
            for (std::int64_t j = 0; j < width; ++j) {
              image[j * height + i] = stored[i * width + j];
            }
          }
        }
      },
      table.features);
  std::swap(table.shape[1], table.shape[2]);
}

Dataset parse_libsvm(std::vector<Source> files, const Storage& storage) {
  std::vector<File> all;
  all.reserve(files.size());
  for (Source& file : files) {
    all.push_back(std::make_shared<Contents>(std::move(file)));
  }
  const File train = all.at(0);
  return assemble(survey_libsvm({train}, {all.begin() + 1, all.end()}, storage), {}, storage);
}

void take_last_column(Table& table) {
  const std::int64_t width = --table.shape[0];
  std::visit(
      [&](auto& values) {
        for (std::int64_t row = 0; row < table.rows; ++row) {
          table.labels.push_back(values[row * (width + 1) + width]);
          for (std::int64_t j = 0; j < width; ++j) {
            values[row * width + j] = values[row * (width + 1) + j];
          }
        }
        values.resize(table.rows * width);
      },
      table.features);
}

Dataset dataset_of(std::vector<Table> tables) {
  Dataset dataset;
  dataset.train = std::move(tables.at(0));
  if (tables.size() > 1) {
    dataset.test = std::move(tables[1]);
  }
  return dataset;
}

}  // namespace dingo
