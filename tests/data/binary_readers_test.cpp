#include <archive.h>
#include <archive_entry.h>

#include <catch2/catch.hpp>
#include <cmath>
#include <numeric>

#include "dingo/data/cifar.h"
#include "dingo/data/idx.h"
#include "dingo/data/load.h"
#include "dingo/data/named.h"
#include "dingo/data/npy.h"
#include "tests/data/files.h"

namespace dingo::testing {
namespace {

using Catch::Contains;
using Values = std::vector<double>;

std::string packed(const std::string& bytes, const std::string& how) {
  std::string buffer(bytes.size() + 10000, 0);
  std::size_t used = 0;
  archive* writer = archive_write_new();
  archive_write_set_format_by_name(writer, how == "zip" ? "zip" : "raw");
  if (how != "zip") {
    archive_write_add_filter_by_name(writer, how.c_str());
  }
  archive_write_open_memory(writer, buffer.data(), buffer.size(), &used);
  archive_entry* entry = archive_entry_new();
  archive_entry_set_pathname(entry, "data");
  archive_entry_set_filetype(entry, AE_IFREG);
  archive_write_header(writer, entry);
  archive_write_data(writer, bytes.data(), bytes.size());
  archive_entry_free(entry);
  archive_write_free(writer);
  return buffer.substr(0, used);
}

std::string idx_of(const std::vector<char>& shape, const std::string& data) {
  std::string bytes{0, 0, 8, static_cast<char>(shape.size())};
  for (const char extent : shape) {
    bytes += {0, 0, 0, extent};
  }
  return bytes + data;
}

/// One image of 2 x 3 pixels in each part.
void write_set(const Scratch& scratch, const std::string& name, const std::string& folder,
               std::size_t spelling) {
  const std::vector<std::string>& files = named_set(name).files;
  for (std::size_t k = 0; k < files.size(); ++k) {
    const std::string bytes = k % 2 == 0 ? idx_of({1, 2, 3}, "\1\2\3\4\5\6") : idx_of({1}, "\7");
    scratch.write(folder + file_spellings(files[k])[spelling],
                  k < 2 ? packed(bytes, "gzip") : bytes);
  }
}

TEST_CASE("a packed file is read whatever its name, and a damaged one is refused") {
  const Scratch scratch;
  std::string contents;
  for (int k = 0; k < 100000; ++k) {
    contents += std::to_string(k);
  }
  const std::string bytes = packed(contents, GENERATE("gzip", "bzip2", "xz", "zstd", "zip"));
  CHECK(read_data_file(scratch.write("t.txt", bytes), 1e9).bytes == contents);
  CHECK_THROWS_WITH(read_data_file(scratch.root / "t.txt", 1.2e6), Contains("limit"));
  CHECK_THROWS_WITH(read_data_file(scratch.write("cut", bytes.substr(0, bytes.size() / 2)), 1e9),
                    Contains("cut: ") && Contains("truncated"));
}

TEST_CASE("gzip's checksum is verified, and its members are joined") {
  const Scratch scratch;
  std::string bytes = packed("one", "gzip") + packed("two", "gzip");
  CHECK(read_data_file(scratch.write("t", bytes), 1e9).bytes == "onetwo");
  bytes[bytes.size() - 6] ^= 1;
  CHECK_THROWS_WITH(read_data_file(scratch.write("t", bytes), 1e9), Contains("damaged"));
  CHECK_THROWS_WITH(read_data_file(scratch.write("t.gz", "\n<!DOCTYPE html>"), 1e9),
                    Contains("HTML"));
}

TEST_CASE("an IDX set is found under every spelling and layout") {
  const Scratch scratch;
  write_set(scratch, "fashion-mnist", GENERATE("", "fashion-mnist/", "FashionMNIST/raw/", "raw/"),
            GENERATE(0, 1, 2, 3));
  const Dataset data = load_named(named_set("fashion-mnist"), scratch.root, doubles);
  CHECK(data.train.shape == std::vector<std::int64_t>{1, 2, 3});
  CHECK(features_of(data.train) == Values{1, 2, 3, 4, 5, 6});
  CHECK(data.train.scale == 1.0 / 255);
  CHECK(data.test.value_or(Table{}).labels == Values{7});
}

TEST_CASE("EMNIST's images are transposed") {
  const Scratch scratch;
  write_set(scratch, "emnist-letters", "gzip/", 1);
  const Dataset data = load_named(named_set("emnist-letters"), scratch.root, doubles);
  CHECK(features_of(data.train) == Values{1, 4, 2, 5, 3, 6});
  CHECK(features_of(data.test.value_or(Table{})) == Values{1, 4, 2, 5, 3, 6});
}

TEST_CASE("a bad IDX file is refused with the cause") {
  const Scratch scratch;
  write_set(scratch, "mnist", "", 0);
  const auto [bytes, message] = GENERATE(table<std::string, std::string>({
      {idx_of({1, 2, 3}, "\1\2"), "promises 6 bytes of data, but the file holds 2"},
      {idx_of({127, 127, 127, 127, 127, 127, 127, 127, 127, 127}, "\1"), "truncated"},
      {idx_of({1, 2, 3}, "").substr(0, 9), "within its header"},
      {idx_of({2, 1, 1}, "\1\2"), "has 2 rows, but"},
      {idx_of({1}, "\1"), "labels, not images"},
      {"hello", "not an IDX file"},
  }));
  scratch.write("train-images-idx3-ubyte", bytes);
  CHECK_THROWS_WITH(load_named(named_set("mnist"), scratch.root, doubles),
                    Contains("train-images") && Contains(message));
}

TEST_CASE("CIFAR-10's binary version is read, and its Python version explained") {
  Table table;
  append_cifar_batch(table,
                     {"b", "\3" + std::string(3071, 'a') + "b\x09" + std::string(3072, 'c')});
  CHECK(table.labels == Values{3, 9});
  CHECK(features_of(table).at(3071) == 'b');
  CHECK_THROWS_WITH(append_cifar_batch(table, {"b", "\3abc"}), Contains("truncated"));
  CHECK_THROWS_WITH(append_cifar_batch(table, {"b", std::string(3073, 10)}), Contains("label 10"));
  const Scratch scratch;
  scratch.write("cifar-10-batches-py/data_batch_1", "\x80\2");
  CHECK_THROWS_WITH(load_named(named_set("cifar10"), scratch.root, doubles),
                    Contains("binary version") && Contains("dingo fetch cifar10"));
}

TEST_CASE("NPY arrays keep their values in any order and type, and bad ones are refused") {
  const std::string data{0, 1, -1, -2, 0, 3, 0, 4, 0, 5, 0, 6};
  const std::string bytes = npy_bytes({"", {2, 3}, 'i', 2, true, true, data});
  CHECK(finite_values(parse_npy({"t", bytes})) == Values{1, 3, 5, -2, 4, 6});
  CHECK_THROWS_WITH(parse_npy({"t", bytes.substr(0, bytes.size() - 1)}), Contains("truncated"));
  CHECK_THROWS_WITH(parse_npy({"t", npy_bytes({"", {1}, 'c', 8, false, false, "12345678"})}),
                    Contains("not a real number"));
  const Source nan{"t", npy_bytes({"", {1, 2}, 'f', 4, false, false, "1234\xff\xff\xff\x7f"})};
  CHECK_THROWS_WITH(array_table(parse_npy(nan), doubles), Contains("row 1, column 2"));
}

TEST_CASE("a split keeps every row with its label, and standardising uses the training rows") {
  const Scratch scratch;
  std::string rows;
  for (int k = 0; k < 20; ++k) {
    rows += text(k, ",0.1,", k, "\n");
  }
  DataOptions options;
  options.train = scratch.write("t.csv", rows);
  options.test_fraction = 0.25;
  options.standardize = true;
  options.seed = GENERATE(0, 1, 2);
  const Dataset data = load_dataset(options, doubles);
  const Table test = data.test.value_or(Table{});
  const Values& kept = data.train.labels;
  REQUIRE(test.rows == 5);
  CHECK(std::reduce(kept.begin(), kept.end()) +
            std::reduce(test.labels.begin(), test.labels.end()) ==
        190);
  const double mean = std::reduce(kept.begin(), kept.end()) / 15;
  const double deviation =
      std::sqrt(std::inner_product(kept.begin(), kept.end(), kept.begin(), 0.0) / 15 - mean * mean);
  for (const Table* table : {&data.train, &test}) {
    for (std::int64_t row = 0; row < table->rows; ++row) {
      CHECK(features_of(*table)[2 * row] ==
            Approx((table->labels[row] - mean) / deviation).margin(1e-12));
      CHECK(features_of(*table)[2 * row + 1] == 0);
    }
  }
}

TEST_CASE("synthetic data follows its seed, and is refused before it exhausts memory") {
  DataOptions options;
  options.name = "synthetic";
  options.synthetic.kind = GENERATE("classification", "regression", "mixture");
  const std::string first = checksum(load_dataset(options));
  CHECK(checksum(load_dataset(options)) == first);
  options.seed = 1;
  CHECK(checksum(load_dataset(options)) != first);
  options.synthetic.rows = 1'000'000'000'000;
  CHECK_THROWS_WITH(load_dataset(options), Contains("take 80 TB"));
}

}  // namespace
}  // namespace dingo::testing
