#include <catch2/catch.hpp>
#include <cmath>

#include "dingo/data/load.h"
#include "dingo/data/row_places.h"
#include "tests/data/files.h"

namespace dingo::testing {
namespace {

using Catch::Contains;
using Catch::EndsWith;
using Numbers = std::vector<double>;

TEST_CASE("a column of offsets is no feature, is not scaled, and serves test rows and new rows") {
  const Scratch scratch;
  DataOptions options;
  options.train = scratch.write("t.csv", "y,o,x\n0,-1.5,1\n1,2,3\n");
  options.test = scratch.write("u.csv", "x,y,o\n5,1,7\n");
  options.csv.label = "y";
  options.offset = GENERATE("o", "2");
  options.scale = 10;
  options.standardize = true;
  const Dataset data = load_dataset(options, doubles);
  CHECK(features_of(data.train) == Numbers{-1, 1});
  CHECK(data.train.logit_offsets == Numbers{-1.5, 2});
  CHECK(data.test.value_or(Table{}).logit_offsets == Numbers{7});

  const auto offsets_of = [&](const std::string& name, const std::string& rows) {
    return load_new_rows(options, scratch.write(name, rows), data.encoding, doubles)
        .train.logit_offsets;
  };
  CHECK(offsets_of("n.csv", "x,o\n1,-4\n") == Numbers{-4});
  CHECK(offsets_of("n.csv", "-4,1\n") == Numbers{-4});
  CHECK_THROWS_WITH(offsets_of("n.csv", "x\n1\n"), Contains("data.offset") && Contains("'o'"));
  CHECK_THROWS_WITH(offsets_of("n.svm", "0 1:1\n"), Contains("data.offset"));
  CHECK_THROWS_WITH(offsets_of("n.csv", "x,o\n1,inf\n"), Contains("n.csv:2: column 2 ('o')"));
}

TEST_CASE("offsets may come in files, follow held-out rows, and enter the checksum") {
  const Scratch scratch;
  DataOptions options;
  options.train = scratch.write("t.svm", "1 1:1\n2 1:2\n3 1:3\n4 1:4\n");
  options.test_fraction = 0.5;
  const std::string without = checksum(load_dataset(options, doubles));
  options.offset_file = scratch.write("o.txt", "1\n2\n3\n4\n");
  const Dataset data = load_dataset(options, doubles);
  const Table test = data.test.value_or(Table{});
  CHECK(data.train.logit_offsets == data.train.labels);
  CHECK(test.logit_offsets == test.labels);
  CHECK(checksum(data) != without);
  CHECK(load_new_rows(options, scratch.write("n.csv", "x,offset\n1,9\n"), data.encoding, doubles)
            .train.logit_offsets == Numbers{9});
  CHECK_THROWS_WITH(load_new_rows(options, scratch.write("n.csv", "1,9\n"), data.encoding, doubles),
                    Contains("a column named 'offset'"));

  options.test_fraction.reset();
  options.test = scratch.write("u.svm", "1 1:1\n");
  CHECK_THROWS_WITH(load_dataset(options, doubles), Contains("data.test_offset"));
  options.test_offset_file = scratch.write("p.txt", "-8\n");
  CHECK(load_dataset(options, doubles).test.value_or(Table{}).logit_offsets == Numbers{-8});
}

TEST_CASE("rows of weight 0 enter neither the scaling nor the means that fill gaps") {
  const bool sparse = GENERATE(false, true);
  const auto weigh = [&](DataOptions& options) {
    options.weight = "w";
    options.categorical = {"c"};
    options.missing = "mean";
    options.standardize = true;
    options.sparse = sparse ? "true" : "false";
  };
  const Encoding encoding =
      table_of("x,c,w,y\n9999,a,0,0\n1,a,1,0\n5,b,3,1\nNA,NA,1,0\n3,NA,1,0\n", weigh).encoding;
  CHECK(encoding.fill == Numbers{3, 0.5, 0.5});
  CHECK_THAT(encoding.deviation,
             Catch::Matchers::Approx(Numbers{std::sqrt(2), std::sqrt(0.125), std::sqrt(0.125)}));
  CHECK_THROWS_WITH(table_of("x,c,w,y\n1,a,0,0\n", weigh), Contains("has the weight 0"));
  CHECK_THROWS_WITH(table_of("x,c,w,y\n1,a,0,0\nNA,a,1,0\n", weigh),
                    Contains("'x' is missing in every training row that has weight"));
}

TEST_CASE("an ARFF row may end in its weight") {
  const std::string head = "@attribute x real\n@attribute y real\n@data\n";
  for (const char* rows : {"1,0\n2,1,{3}\n0,1, { 0.5 } % c\n4,0\n", "1\t0\n2 1 {3}\n0,1{.5}\n4,0\n",
                           "{0 1}\n{0 2,1 1},{3}\n{1 1} {0.5}\n{0 4}\n"}) {
    const Table train = table_of(head + rows, nullptr, "t.arff").train;
    CHECK(features_of(train) == Numbers{1, 2, 0, 4});
    CHECK(train.weights == Numbers{1, 3, 0.5, 1});
  }
  for (const char* row : {"1,0,{-1}", "1,0,{x}", "1,0,{2", "{0 1},{}"}) {
    CHECK_THROWS_WITH(table_of(head + row, nullptr, "t.arff"),
                      Contains("t.arff:4: ") && Contains("a weight must be"));
  }
  CHECK_THROWS_WITH(table_of(
                        "@attribute w real\n" + head + "1,1,0,{2}",
                        [](auto& options) { options.weight = "w"; }, "t.arff"),
                    Contains("leave out data.weight"));
}

TEST_CASE("a row's place is the file and line of its label") {
  const Scratch scratch;
  DataOptions options;
  options.train = scratch.write("a.csv", "x,y\n1,2\nNA,3\n\n1,5\n");
  options.more_train = {scratch.write("b.csv", "# of May\nx,y\n1,13\n1,14\n")};
  options.missing = "drop";
  options.test_fraction = 0.5;
  Dataset data = load_dataset(options, doubles);
  CHECK(rows_read(data) == 5);
  for (const Table* table : {&data.train, data.test ? &*data.test : &data.train}) {
    for (const std::size_t row : {0, 1}) {
      const auto label = static_cast<int>(table->labels.at(row));
      CHECK_THAT(place_of_row(data, *table, row),
                 EndsWith(text(label < 10 ? "a.csv:" : "b.csv:", label % 10)));
    }
  }

  options.more_train.clear();
  options.test_fraction.reset();
  options.test = scratch.write("b.csv", "x,y\n1,2\n");
  options.train_labels = scratch.write("y.txt", "7\n8\n9\n");
  options.test_labels = scratch.write("z.txt", "\n7\n");
  data = load_dataset(options, doubles);
  CHECK_THAT(place_of_row(data, data.train, 1), EndsWith("y.txt:3"));
  CHECK_THAT(place_of_row(data, data.test ? *data.test : data.train, 0), EndsWith("z.txt:2"));

  options.train_labels = scratch.write("y.idx", std::string("\0\0\x08\1\0\0\0\3\7\7\7", 11));
  options.test = options.test_labels = "";
  data = load_dataset(options, doubles);
  CHECK_THAT(place_of_row(data, data.train, 1), EndsWith("y.idx: row 3"));
}

}  // namespace
}  // namespace dingo::testing
