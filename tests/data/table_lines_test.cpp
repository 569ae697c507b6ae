#include <catch2/catch.hpp>

#include "dingo/core/names.h"
#include "dingo/data/row_places.h"
#include "tests/data/files.h"

namespace dingo::testing {
namespace {

using Catch::Contains;
using Numbers = std::vector<double>;
using Names = std::vector<std::string>;

/// The first column of the training file is categorical.
Dataset new_rows_of(const std::string& train, const std::string& rows, const char* missing) {
  DataOptions options;
  const Dataset data = table_of(train, [&](DataOptions& chosen) {
    chosen.categorical = {"1"};
    chosen.missing = missing;
    options = chosen;
  });
  const Scratch scratch;
  return load_new_rows(options, scratch.write("n.csv", rows), data.encoding, doubles);
}

TEST_CASE("a line of units is not the header") {
  const std::string rows = "1,2,3\n4,5,6\n";
  for (const char* units : {"cm,-,kg\n", "[m],,[s]\n", "mm,mm,g\n", "furlong,,\n"}) {
    const Dataset data = table_of("height,width,mass\n" + (units + rows));
    CHECK(data.encoding.feature_names() == Names{"height", "width"});
    CHECK(data.train.rows == 2);
    CHECK_THAT(join(data.notes), Contains("t.csv:2: this line is taken for units"));
  }
  const std::string doubtful = "height,width,mass\nell,span,stone\n" + rows;
  CHECK_THAT(join(table_of(doubtful).notes),
             Contains("t.csv:2: this line is taken for the header"));
  CHECK(table_of(doubtful, [](auto& options) {
          options.csv.label = "mass";
        }).encoding.feature_names() == Names{"height", "width"});
  const Dataset grouped = table_of("size,size,goal\nheight,width,mass\n" + rows);
  CHECK(grouped.encoding.feature_names() == Names{"height", "width"});
  CHECK(grouped.notes.empty());
}

TEST_CASE("no new row is passed over, whatever it lacks") {
  const std::string train = "c,x,y\na,1,0\nb,3,1\n";
  const auto [rows, features] = GENERATE(table<std::string, Numbers>({
      {"c,x\n,\nb,9\n\n\"\",\"\"\n", {0.5, 0.5, 2, 0, 1, 9, 0.5, 0.5, 2}},
      {"c,x\n,\n", {0.5, 0.5, 2}},
      {"c,x\nz,\nb,9\n", {0, 0, 2, 0, 1, 9}},
      {"a,\nb,9\n", {1, 0, 2, 0, 1, 9}},
      {"a,\nb,\n", {1, 0, 2, 0, 1, 2}},
      {"a,,1\n", {1, 0, 2}},
  }));
  CAPTURE(rows);
  CHECK(features_of(new_rows_of(train, rows, "mean").train) == features);

  CHECK(features_of(new_rows_of("c,y\nz,0\n1,1\n", "c\nz\n\"\"\n\n1\n1\n\n", "mean").train) ==
        Numbers{0, 1, 0.5, 0.5, 0.5, 0.5, 1, 0, 1, 0});
  for (const char* missing : {"drop", "refuse"}) {
    const Dataset data = new_rows_of(train, "c,x\na,1\n,\nb,9\n,\n", missing);
    CHECK(data.train.origins == std::vector<std::int64_t>{0, 2});
    CHECK(rows_read(data) == 4);
    CHECK_THAT(join(data.notes), Contains("2 of 4 rows lack a value and get no prediction"));
  }
}

TEST_CASE("an empty row in a file of labels is named") {
  const Scratch scratch;
  DataOptions options;
  options.train = scratch.write("x.csv", "1\n2\n3\n");
  options.train_labels = scratch.write("y.csv", "y\n0\n\"\"\n1\n");
  CHECK_THROWS_WITH(load_dataset(options, doubles),
                    Contains("y.csv:3: column 1 ('y') has no label"));
}

}  // namespace
}  // namespace dingo::testing
