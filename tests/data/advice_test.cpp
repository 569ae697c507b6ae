#include <catch2/catch.hpp>

#include "dingo/core/names.h"
#include "tests/data/files.h"

namespace dingo::testing {
namespace {

using Catch::Contains;
using Names = std::vector<std::string>;

auto dropping(const Names& columns) {
  return [columns](DataOptions& options) {
    options.missing = "mean";
    options.drop = columns;
  };
}

TEST_CASE("a hint at a column's name overlooks case") {
  CHECK_THROWS_WITH(table_of("HEIGHT,COLOUR,Y\n1,2,3\n", dropping({"colour"})),
                    Contains("did you mean 'COLOUR'"));
  CHECK(nearest_name("ab", {"AB", "aB", "ac"}) == "aB");
  CHECK(suggestion("gd", {"admm", "dingo"}) == "; the choices are admm, dingo");
  CHECK(suggestion("dinog", {"admm", "dingo"}) == "; did you mean 'dingo'?");
  CHECK(suggestion("fashion", {"mnist", "fashion-mnist"}) == "; did you mean 'fashion-mnist'?");
}

TEST_CASE("columns without a value are all named as data.drop takes them") {
  const std::string arff =
      "@attribute coat {matt,gloss}\n@attribute x real\n@attribute z real\n@attribute y real\n"
      "@data\n?,1,?,0\n";
  CHECK_THROWS_WITH(table_of(arff, dropping({}), "t.arff"), Contains("columns 'coat', 'z' are"));
  CHECK(table_of(arff, dropping({"coat", "z"}), "t.arff").train.width() == 1);

  const std::string twice = ",x,x,y\n0,1,NA,0\n";
  CHECK_THROWS_WITH(table_of(twice, dropping({})), Contains("the column 3 is missing"));
  CHECK(table_of(twice, dropping({"3"})).train.width() == 1);
  CHECK_THROWS_WITH(table_of(twice, dropping({"1"})), Contains("is left out anyway"));
  CHECK_THROWS_WITH(table_of("x,y\n1,NA\n", dropping({})), Contains("'y'") && !Contains("data."));
}

TEST_CASE("valid ARFF that is not supported is called so, and can be dropped") {
  const std::string arff =
      "@attribute bag relational\n@attribute f real\n@attribute g {u,v}\n@end bag\n"
      "@attribute day date 'yyyy-MM-dd'\n@attribute x real\n@attribute y real\n@data\n"
      "'1,u\\n2,v',2024-05-01,7,0\n";
  CHECK_THROWS_WITH(table_of(arff, nullptr, "t.arff"),
                    Contains("valid ARFF") && Contains("name 'bag' in data.drop"));
  CHECK_THROWS_WITH(
      table_of(arff, dropping({"bag"}), "t.arff"),
      Contains("valid ARFF") && Contains("name 'day' in data.categorical or data.drop"));
  CHECK(features_of(table_of(arff, dropping({"bag", "day"}), "t.arff").train) == std::vector{7.0});
  CHECK_THROWS_WITH(table_of("1,3 1:1\n", nullptr, "t.svm"), Contains("multi-label"));
}

TEST_CASE("advice names only options that would help") {
  CHECK_THROWS_WITH(table_of("x,y\n1,l\n2,0\n"), !Contains("data.header"));
  CHECK_THROWS_WITH(table_of("x,y\n1e39,0\n", nullptr, "t.csv", {}), Contains("dtype to float64"));
  CHECK_THROWS_WITH(table_of("x,y\n1,0\n-,1\n"), Contains("data.missing_markers"));

  const Encoding encoding = table_of("x,y\n1,0\n").encoding;
  const Scratch scratch;
  CHECK_THROWS_WITH(
      load_new_rows({}, scratch.write("n.csv", "x,z\n1,1\nred,1\n"), encoding, doubles),
      Contains("n.csv:3") && !Contains("data."));

  DataOptions options;
  options.train = scratch.write("x.csv", "1\n2\n");
  options.train_labels = scratch.write("y.csv", "\"1,500\"\n\"2,500\"\n");
  CHECK_THROWS_WITH(load_dataset(options, doubles), Contains("set data.decimal"));
  options.csv.decimal = "comma";
  CHECK(load_dataset(options, doubles).train.labels == std::vector{1.5, 2.5});
}

TEST_CASE("a column called rownames gets a warning until it is dropped") {
  const std::string rows = "rownames,x,y\n1,5,0\n2,6,1\n";
  CHECK_THAT(join(table_of(rows).notes), Contains("name 'rownames' in data.drop"));
  CHECK(table_of(rows, dropping({"rownames"})).notes.empty());
}

}  // namespace
}  // namespace dingo::testing
