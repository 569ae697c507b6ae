#include <catch2/catch.hpp>

#include "dingo/core/names.h"
#include "tests/data/files.h"

namespace dingo::testing {
namespace {

using Catch::Contains;
using Numbers = std::vector<double>;
using Names = std::vector<std::string>;

void with_categories(DataOptions& options) {
  options.categorical = {"c"};
  options.missing = "mean";
}

Dataset arff_of(const std::string& bytes) {
  return table_of(bytes, [](auto& options) { options.missing = "mean"; }, "t.arff");
}

TEST_CASE("a quoted marker is a value among categories and text labels") {
  const Dataset data = table_of(
      "c,y\n\"NA\",\"NA\"\n\"ZA\",\"null\"\nNA,\"nan\"\n\"\",\"u\"\n\"ZA\",NA\n", with_categories);
  CHECK(data.encoding.feature_names() == Names{"c=NA", "c=ZA"});
  CHECK(features_of(data.train) == Numbers{1, 0, 0, 1, 0.5, 0.5, 0.5, 0.5});
  CHECK(data.label_names == Names{"NA", "nan", "null", "u"});
}

TEST_CASE("a file that quotes every cell reads as one that quotes none") {
  const auto [gap, own] = GENERATE(table<std::string, bool>(
      {{"", false}, {"NA", false}, {"nan", false}, {"-999.0", true}, {"gone", true}}));
  const auto choose = [own = own](DataOptions& options) {
    with_categories(options);
    options.csv.missing_markers = own ? Names{"-999", "gone"} : options.csv.missing_markers;
  };
  const Dataset data =
      table_of(text(R"("x","c","y")", "\n\"", gap, R"(","","1")", "\n", R"("1.5","2","0")", "\n",
                    R"("2.5","10","1")", "\n", R"("7","2",")", gap, "\"\n"),
               choose);
  CHECK(features_of(data.train) == Numbers{2, 0.5, 0.5, 1.5, 1, 0, 2.5, 0, 1});
  CHECK(data.train.labels == Numbers{1, 0, 1});
  CHECK(data.notes.size() == 1);  // Of the row without a label.
}

TEST_CASE("a quoted marker that may have been meant otherwise gets a warning") {
  CHECK_THAT(join(table_of("\"c\",\"y\"\n\"NA\",\"1\"\n\"a\",\"0\"\n", with_categories).notes),
             Contains("t.csv:2") && Contains("counts as a value"));
  CHECK_THAT(join(table_of("x,c,y\n\"NA\",a,1\n2,a,0\n", with_categories).notes),
             Contains("t.csv:2") && Contains("counts as missing"));
}

TEST_CASE("data.missing_markers replaces the usual markers") {
  const Dataset data =
      table_of("x,c,y\n.,.,.\n-9.0,NA,0\n\"-9\",.,1\n1,b,0\n,b,1\n", [](auto& options) {
        with_categories(options);
        options.csv.missing_markers = {".", "-9"};
      });
  CHECK(data.encoding.feature_names() == Names{"x", "c=NA", "c=b"});
  CHECK_THAT(data.encoding.fill, Catch::Matchers::Approx(Numbers{-4, 1.0 / 3, 2.0 / 3}));
  CHECK(data.train.origins == std::vector<std::int64_t>{1, 2, 3, 4});
}

TEST_CASE("in ARFF only a bare question mark is missing") {
  const std::string head = "@attribute c {'?',p,''}\n@attribute y {'?',NA}\n@data\n";
  for (const char* rows :
       {"'?','?'\n'',NA\n?,NA\np,?\n", "{}\n{0 '',1 NA}\n{0 ?,1 NA}\n{0 p,1 ?}\n"}) {
    const Dataset data = arff_of(head + rows);
    CHECK(features_of(data.train) == Numbers{1, 0, 0, 0, 0, 1, 0.5, 0, 0.5});
    CHECK(data.label_names == Names{"?", "NA"});
  }
  CHECK(table_of("@attribute c string\n@attribute y real\n@data\nNA,0\n'?',1\n?,0\n01,0\n1,0\n",
                 with_categories, "t.arff")
            .encoding.feature_names() == Names{"c=01", "c=1", "c=?", "c=NA"});
}

TEST_CASE("codes that are the same number stay apart if they are quoted or declared") {
  for (const Dataset& data :
       {table_of("c,y\n\"4.10\",0\n\"4.1\",1\n\"4.20\",0\n", with_categories),
        arff_of("@attribute c {4.1,4.10,4.20}\n@attribute y real\n@data\n4.10,0\n4.1,1\n4.2,0")}) {
    CHECK(data.encoding.feature_names() == Names{"c=4.1", "c=4.10", "c=4.20"});
    CHECK(features_of(data.train) == Numbers{0, 1, 0, 1, 0, 0, 0, 0, 1});
  }
  const Dataset bare = table_of("c,y\n1,0\n1.0,1\n2,0\n", with_categories);
  CHECK(bare.encoding.feature_names() == Names{"c=1", "c=2"});
  CHECK_THAT(join(bare.notes), Contains("t.csv:3") && Contains("'1' and '1.0'"));

  const Scratch scratch;
  const Dataset fresh =
      load_new_rows({}, scratch.write("n.csv", "c\n\"02\"\n"), bare.encoding, doubles);
  CHECK(features_of(fresh.train) == Numbers{0, 1});
  CHECK_THAT(join(fresh.notes), Contains("'02', which is taken for the category '2'"));
}

TEST_CASE("labels that are the same number are two classes if declared, and else get a warning") {
  for (const char* rows : {"x,y\n1,\"1.1\"\n2,\"1.10\"\n", "x,y\n1,1.1\n2,1.10\n3,1.1\n4,1.1\n"}) {
    CHECK_THAT(join(table_of(rows).notes),
               Contains("'1.1' and '1.10'") && Contains("'y' in both data.label and data.categ"));
    CHECK(table_of(rows, [](auto& options) {
            options.categorical = {options.csv.label = "y"};
          }).label_names == Names{"1.1", "1.10"});
  }
  const auto classes = [](const std::string& a, const std::string& b) {
    return arff_of(
               text("@attribute x real\n@attribute y {", a, ",", b, "}\n@data\n1,", a, "\n2,", b))
        .label_names;
  };
  CHECK(classes("1.1", "1.10") == Names{"1.1", "1.10"});
  CHECK(classes("1", "more") == Names{"1", "more"});
  CHECK(classes("Aa", "aa") == Names{"Aa", "aa"});
  CHECK(classes("0", "1").empty());
  const Dataset respelt = arff_of("@attribute x real\n@attribute y {0,1}\n@data\n1,1\n2,1.0\n");
  CHECK(respelt.train.labels == Numbers{1, 1});
  CHECK_THAT(join(respelt.notes), Contains("'1' and '1.0'"));
}

}  // namespace
}  // namespace dingo::testing
