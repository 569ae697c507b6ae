#include <catch2/catch.hpp>
#include <cmath>

#include "dingo/core/names.h"
#include "dingo/core/random.h"
#include "dingo/data/load.h"
#include "dingo/data/text.h"
#include "tests/data/files.h"

namespace dingo::testing {
namespace {

using Catch::Contains;
using Cells = std::vector<double>;
using Names = std::vector<std::string>;

const std::string animals =
    "id,'colour',size,w,y\nx1,red,1,2,cat\nx2,blue,NA,1,dog\nx3,red,4,0.5,dog\nx4,,7,1,cat\n";

void describe_animals(DataOptions& options, const char* missing) {
  options.drop = {"id"};
  options.categorical = {"colour"};
  options.weight = "w";
  options.missing = missing;
}

TEST_CASE("columns are dropped, encoded and weighed, and missing values are dropped or filled") {
  const Dataset dropped =
      table_of(animals, [](auto& options) { describe_animals(options, "drop"); });
  CHECK(dropped.encoding.feature_names() == Names{"colour=red", "size"});
  CHECK(features_of(dropped.train) == Cells{1, 1, 1, 4});
  CHECK(dropped.train.weights == Cells{2, 0.5});
  CHECK(dropped.train.origins == std::vector<std::int64_t>{0, 2});
  CHECK_THAT(join(dropped.notes), Contains("2 of 4 rows lack a value"));

  const Dataset filled =
      table_of(animals, [](auto& options) { describe_animals(options, "mean"); });
  CHECK(filled.encoding.feature_names() == Names{"colour=blue", "colour=red", "size"});
  CHECK_THAT(features_of(filled.train),
             Catch::Matchers::Approx(Cells{0, 1, 1, 1, 0, 4, 0, 1, 4, 1.0 / 3, 2.0 / 3, 7}));
  CHECK(filled.train.labels == Cells{0, 1, 1, 0});
}

TEST_CASE("a refusal names the option that would settle it") {
  CHECK_THROWS_WITH(table_of(animals),
                    Contains("('id', 'colour') in data.categorical or data.drop"));
  CHECK_THROWS_WITH(table_of(animals, [](auto& options) { describe_animals(options, "refuse"); }),
                    Contains("t.csv:3: column 3 ('size') is 'NA'") && Contains("data.missing"));
  CHECK_THROWS_WITH(table_of("F,0.1,0\nF,0.2,1\nM,0.3,0\n"),
                    Contains("data.categorical") && !Contains("header"));
  CHECK_THROWS_WITH(table_of(animals, [](auto& options) { options.drop = {"idd"}; }),
                    Contains("data.drop is 'idd'") && Contains("did you mean 'id'"));
  CHECK_THROWS_WITH(table_of("a,w,y\n1,-2,0\n", [](auto& options) { options.weight = "w"; }),
                    Contains("t.csv:2: column 2 ('w') is '-2'"));
  CHECK_THROWS_WITH(
      table_of("a,b\n1,2\n", [](auto& options) { options.drop = options.categorical = {"a"}; }),
      Contains("already in data.drop"));
}

TEST_CASE("a table may hold no numbers, lack them in its first row, or have several labels") {
  const auto first_two = [](auto& options) { options.categorical = {"1", "2"}; };
  for (const std::string header : {"", "cap;ring;kind\n"}) {
    CHECK(features_of(table_of(header + "a;x;p\nb;x;q\na;y;p\n", first_two).train) ==
          Cells{1, 0, 1, 0, 0, 1, 1, 0, 1, 0, 0, 1});
  }
  const Dataset holes = table_of("isle,mass,kind\nA,NA,p\nB,3,q\nA,5,p\n", [](auto& options) {
    options.categorical = {"isle"};
    options.missing = "mean";
  });
  CHECK(features_of(holes.train) == Cells{1, 0, 4, 0, 1, 3, 1, 0, 5});
  const Dataset two = table_of("u,x,v\n1,2,3\n4,5,6\n", [](auto& options) {
    options.csv.label = "v";
    options.more_labels = {"u"};
  });
  CHECK(two.train.labels == Cells{3, 1, 6, 4});
  CHECK(two.train.outputs() == 2);
}

TEST_CASE("a header of numbers is known by how it stands apart, and a doubt is voiced") {
  std::string body;
  for (int row = 0; row < 9; ++row) {
    body += text(row % 4, ".5,", row % 3, ",", row % 2 == 0 ? "oak" : "elm", "\n");
  }
  const Dataset data = table_of("400,410,kind\n" + body);
  CHECK(data.train.rows == 9);
  CHECK(data.label_names == Names{"elm", "oak"});
  CHECK(table_of("400,410,oak\n" + body).train.rows == 10);
  CHECK(table_of("1,2,ash\n" + body).train.rows == 10);
  CHECK_THAT(join(table_of("400,410\n1,2\n2,1\n1,1\n2,2\n1,3\n").notes),
             Contains("data.header: true"));
}

TEST_CASE("a stray byte in a label or a category is pointed out") {
  CHECK_THAT(join(table_of("1,cat\n2,ca\xe2\x80\x8bt\n3,dog\n").notes),
             Contains("'ca\\xe2\\x80\\x8bt'"));
  CHECK_THAT(join(table_of("1,0\n2,1\n3,1\n4,1\x7f\n5,1\x7f\n").notes),
             Contains("t.csv:4") && Contains("a class of its own"));
  CHECK_THAT(
      join(table_of("a,0\na\x01,1\n", [](auto& options) { options.categorical = {"1"}; }).notes),
      Contains("stray"));
  for (const char* twins :
       {"north,0\nNORTH,1\n", "north,0\nnorth.,1\n", "no,0\n\uff4e\uff4f,1\n",
        "caf\u00e9,0\ncafe\u0301,1\n", "f\u00e9t\u00e9s,0\nf\u00c3\u00a9t\u00e9s,1\n"}) {
    const auto first = [](auto& options) { options.categorical = {"1"}; };
    CHECK_THAT(join(table_of(twins, first).notes), Contains("count as two"));
  }
  CHECK(table_of("1,a\n2,A\n3,\u7c7b1\n4,\u578b1\n").notes.empty());
  CHECK(table_of("1,C\n2,C++\n3,caf\xc3\xa9\n").notes.empty());
}

TEST_CASE("standardising happens before rounding, and leaves rounding noise alone") {
  const std::string rows =
      "1700000000,0.3,0,1e-19,0\n1700000001,0.30000000000000004,5.551115123125783e-17,3e-19,1\n";
  const Dataset data =
      table_of(rows, [](auto& options) { options.standardize = true; }, "t.csv", {});
  CHECK_THAT(features_of(data.train),
             Catch::Matchers::Approx(Cells{-1, 0, 0, -1, 1, 0, 0, 1}).margin(1e-15));
  CHECK_THAT(join(data.notes), Contains("'column 2', like 1 more, varies only by rounding"));
  CHECK_THAT(join(table_of(rows, nullptr, "t.csv", {}).notes),
             Contains("float32 hardly tells apart"));
}

TEST_CASE("ARFF's nominal attributes are categories, in dense rows and in sparse ones") {
  const std::string head =
      "% about\n@RELATION r\n@attribute 'a b' NUMERIC\n@attribute c {'x, y', NA}\n@attribute class "
      "{no,yes}\n@data\n";
  for (const char* rows :
       {"1.5,'x, y',no\n% more\n0, NA ,yes % end\n", "{0 1.5}\n{1 NA, 2 yes}\n"}) {
    const Dataset data = table_of(head + rows, nullptr, "t.arff");
    CHECK(data.encoding.feature_names() == Names{"a b", "c=x, y", "c=NA"});
    CHECK(features_of(data.train) == Cells{1.5, 1, 0, 0, 0, 1});
    CHECK(data.label_names == Names{"no", "yes"});
  }
  for (const char* row : {"1,z,no", "1,NA", "?,NA,no", "{7 1}", "1,'NA,no", "{0 1"}) {
    CHECK_THROWS_WITH(table_of(head + row, nullptr, "t.arff"), Contains("t.arff:7: "));
  }
}

TEST_CASE("labels and weights may come in files of their own, whose faults name them") {
  const Scratch scratch;
  DataOptions options;
  options.train = scratch.write("x.csv", "a,b\n1,2\n3,NA\n5,6\n");
  options.missing = "drop";
  options.weight_file = scratch.write("w.txt", "1\n2\n3\n");
  options.train_labels =
      scratch.write("y.csv", GENERATE("kind\nu\nv\nv\n", "u\nv\nv\n", ",0\n0,0\n1,1\n2,1\n"));
  const Dataset data = load_dataset(options, doubles);
  CHECK(features_of(data.train) == Cells{1, 2, 5, 6});
  CHECK(data.train.labels == Cells{0, 1});
  CHECK(data.train.weights == Cells{1, 3});
  options.train_labels = scratch.write("short.csv", "0\n");
  CHECK_THROWS_WITH(load_dataset(options, doubles), Contains("short.csv has 1 rows of labels"));
}

TEST_CASE("a share of the rows is what the whole holds of them, and has its checksum") {
  const std::int64_t seed = GENERATE(range(0, 24));
  Random random(seed, Draw::check);
  const Scratch scratch;
  for (const char* name : {"a [1]/p2.svm", "a [1]/p10.svm"}) {
    std::string lines;
    for (int row = 0; row < 10; ++row) {
      lines += text(name[7]);
      for (std::int64_t j = 1 + random.below(9); j < 12; j += 1 + random.below(9)) {
        lines += text(" ", j, ":", number_text(random.normal()));
      }
      lines += "\n";
    }
    scratch.write(name, lines);
  }
  DataOptions options;
  options.train = scratch.root / "a [1]/p*.svm";
  options.sparse = seed % 2 == 0 ? "true" : "false";
  options.standardize = seed % 3 == 0;
  options.test_fraction = 0.2;
  const Dataset whole = load_dataset(options, doubles);
  CHECK(whole.train.labels.front() == 2);
  CHECK(whole.train.file_offsets.size() == 3);
  const Dataset share =
      load_share(options, doubles, [](const Dataset&) { return HeldRows{{3, 4, 5}, {}}; });
  CHECK(checksum(share) == checksum(whole));
  CHECK(share.encoding.deviation == whole.encoding.deviation);
  const auto start = [&](std::int64_t row) {
    return whole.train.sparse() ? whole.train.row_starts[row] : row * whole.train.width();
  };
  const Cells all = features_of(whole.train);
  CHECK(features_of(share.train) == Cells(all.begin() + start(3), all.begin() + start(6)));
}

TEST_CASE("a sparse table is scaled without centring, and says so") {
  const auto standardised = [](const char* sparse) {
    return table_of(
        "0 1:4 40:1\n1\n",
        [&](auto& options) {
          options.sparse = sparse;
          options.standardize = true;
        },
        "t.svm");
  };
  const Dataset data = standardised("true");
  CHECK(features_of(data.train) == Cells{2, 2});
  CHECK(data.train.columns == std::vector<std::int32_t>{0, 39});
  CHECK_THAT(join(data.notes), Contains("without centring"));
  CHECK(features_of(standardised("auto").train)[0] == 1);
  CHECK_THROWS_WITH(
      table_of(
          "0 1:1\n1 4000000000:1", [](auto& options) { options.sparse = "auto"; }, "t.svm"),
      Contains("t.svm:2: the largest index"));
}

TEST_CASE("a file larger than the reading window is the same when it must be recoded") {
  std::string plain;
  std::string windows = "\xef\xbb\xbf";
  for (int row = 0; row < 300'000; ++row) {
    plain += text(row % 2, " 1:", row, " 3:0.5\n");
    windows += text(row % 2, " 1:", row, " 3:0.5 # caf\xe9\r\n");
  }
  CHECK(checksum(table_of(windows, nullptr, "t.svm")) ==
        checksum(table_of(plain, nullptr, "t.svm")));
}

}  // namespace
}  // namespace dingo::testing
