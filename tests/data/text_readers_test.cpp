#include <catch2/catch.hpp>

#include "dingo/core/random.h"
#include "dingo/data/csv.h"
#include "dingo/data/libsvm.h"
#include "dingo/data/text.h"
#include "tests/data/files.h"

namespace dingo::testing {
namespace {

using Catch::Contains;
using Numbers = std::vector<double>;

Dataset csv_of(const std::string& bytes, const CsvOptions& options = {}) {
  return parse_csv({{"t.csv", bytes}}, options, doubles);
}

Dataset libsvm_of(const std::string& bytes) {
  return parse_libsvm({{"t", bytes}}, doubles);
}

std::string utf16(const std::string& ascii, bool big_endian, bool mark) {
  std::string bytes = !mark ? "" : big_endian ? "\xfe\xff" : "\xff\xfe";
  for (const char c : ascii) {
    bytes += big_endian ? std::string{0, c} : std::string{c, 0};
  }
  return bytes;
}

TEST_CASE("every ordinary form of a CSV file gives the clean file's table") {
  const std::string clean = "a,b,y\n1.5,-2,0\n3,4000.25,1\n";
  const std::vector<std::string> forms{
      clean,
      "\xef\xbb\xbf" + clean,
      utf16(clean, false, true),
      utf16(clean, true, true),
      utf16(clean, false, false),
      "My data\n\n" + clean,
      "Export, May 2024,\n,,\n" + clean,
      "# a comment, with a \" in it\n" + clean,
      "sep=,\n" + clean,
      "gr\366\337e,b,y\r\n1.5,-2,0\r\n3,4000.25,1",
      "a,b,y\r1.5,-2,0\r3,4000.25,1\r",
      "a;b;y\n1,5;-2;0\n3;4.000,25;1\n",
      "1,5;-2;0\n3;4000,25;1\n",
      "a\tb\ty\n1.5\t-2\t0\n3\t4000.25\t1\n",
      "  1.5   -2 0\n3 4000.25  1 \n",
      "\"a,\"\"x\"\"\",\"b\nc\",y\n\"1.5\", -2 ,0\n3,\"4,000.25\",1\n",
      "1.5,-2,0\n\n,,\n3,4.00025E+3,1.0\n\n",
      ",a,b,y\n7,1.5,-2,0\n3,3,4000.25,1\n",
      ",0,1,2\n0,1.5,-2,0\n1,3,4000.25,1\n",
      "Unnamed: 0,a,b,y\n0,1.5,-2,0\n1,3,4000.25,1\n",
      "a,b,y,\n1.5,-2,False,\n3,4000.25,True,\n",
      "a,b,y\n1.5,-2,0\na,b,y\n3,4000.25,1\n",
      "\"a\" \"b\" \"y\"\n\"1\" 1.5 -2 0\n\"2\" 3 4000.25 1\n",
      "400,410,class\n1.5,-2,0\n3,4000.25,1\n"};
  const std::string form = GENERATE_REF(from_range(forms));
  CAPTURE(form);
  const Dataset data = csv_of(form);
  CHECK(features_of(data.train) == Numbers{1.5, -2, 3, 4000.25});
  CHECK(data.train.labels == Numbers{0, 1});
  CHECK(data.label_names.empty());
}

TEST_CASE("CSV labels may be text, in any column, or absent") {
  const std::string table = "kind,x\ndog,1\ncaf\xe9,2\ndog,3\n";
  for (const char* label : {"kind", "1"}) {
    const Dataset data = csv_of(table, {.label = label});
    CHECK(data.label_names == std::vector<std::string>{"caf\xc3\xa9", "dog"});
    CHECK(data.train.labels == Numbers{1, 0, 1});
    CHECK(features_of(data.train) == Numbers{1, 2, 3});
  }
  CHECK(csv_of("1,caf\xe9\n2,caf\xc3\xa9\n").label_names.size() == 1);
  CHECK(csv_of("1,b\n2,a\n").train.labels == Numbers{1, 0});
  CHECK(features_of(csv_of("x\n1.5\n2\n", {.label = "none"}).train) == Numbers{1.5, 2});
  CHECK_THROWS_WITH(csv_of(table, {.label = "knid"}), Contains("did you mean 'kind'"));
}

TEST_CASE("a CSV test file's columns are matched by name, and shares the labels' numbers") {
  const Source train{"train", "a,b,y\n1,2,u\n3,4,v\n"};
  const Table test =
      parse_csv({train, {"test", "y,b,a\nv,6,5\n"}}, {}, doubles).test.value_or(Table{});
  CHECK(features_of(test) == Numbers{5, 6});
  CHECK(test.labels == Numbers{1});
  CHECK_THROWS_WITH(parse_csv({train, {"test", "a,c,y\n5,6,v\n"}}, {}, doubles), Contains("'b'"));
}

TEST_CASE("a bad or ambiguous CSV file is refused with the place and the cause") {
  const auto [file, message] = GENERATE(table<std::string, std::string>({
      {"a,b,y\n1,2,0\n3,,1\n", "t.csv:3: column 2 ('b') is empty"},
      {"a,b,y\n#DIV/0!,2,0\n3,4,1\n", "t.csv:2: column 1 ('a') is '#DIV/0!'"},
      {"1,NA,0\n3,4,1\n", "t.csv:1: column 2 is 'NA'"},
      {"a,b,y\nNA,NA,NA\n3,4,1\n", "t.csv:2: column 1 ('a') is 'NA'"},
      {"a,b,y\n1,2,0\n3,4,NaN\n", "t.csv:3: column 3 ('y') is 'NaN'"},
      {"a,b,y\n1,2,0\n3,inf,1\n", "t.csv:3: column 2 ('b') is 'inf'"},
      {"a,b,y\nred,2,u\nblue,4,v\n", "t.csv:2: column 1 ('a') is 'red'"},
      {"a,b,y\n1,2,0\n3,4,1\n5,6,l\n", "t.csv:4: column 3 ('y'): the label 'l'"},
      {"a,y\n1,Yes\n2,yes\n", "differ only in case"},
      {"a,b,y\n1,2,0\n3,4\n5,6,1\n", "t.csv:3: column 3 ('y') is missing"},
      {"a,b,y\n1,2,0\n3,4,5,1\n5,6,1\n", "t.csv:3: this row has 4 cells"},
      {"a,b,y\n1,2,0\n3,\"4,1\n", "t.csv:3: a quote"},
      {"a;y\n1,234;0\n2;1\n", "t.csv:2: '1,234' may have a decimal mark"},
      {"a;y\n1,5;0\n2.5;1\n", "t.csv:3: column 1 ('a') is '2.5'"},
      {"0,1,2\n1,0,1\n", "set data.header"},
      {"a,b,y\n", "no row of numbers"},
      {"", "no row of numbers"},
  }));
  CAPTURE(file);
  CHECK_THROWS_WITH(csv_of(file), Contains(message));
}

TEST_CASE("options settle what a CSV file leaves open") {
  CHECK(features_of(csv_of("1,234;0\n", {.decimal = "comma"}).train) == Numbers{1.234});
  CHECK(features_of(csv_of("1,234;0\n", {.decimal = "point"}).train) == Numbers{1234});
  CHECK(csv_of("0,1,2\n1,0,1\n", {.header = "true"}).train.rows == 1);
  CHECK(csv_of("0,1,2\n1,0,1\n", {.header = "false"}).train.rows == 2);
}

TEST_CASE("random tables survive both text formats exactly") {
  Random random(GENERATE(range(0, 30)), Draw::check);
  const std::int64_t rows = 1 + random.below(6);
  const std::int64_t width = 1 + random.below(5);
  const char delimiter = ",;\t| "[random.below(5)];
  Numbers values;
  std::string dense;
  std::string sparse;
  for (std::int64_t row = 0; row < rows; ++row) {
    sparse += text(row);
    for (std::int64_t j = 0; j < width; ++j) {
      const std::string cell =
          number_text(values.emplace_back(random.normal() * std::exp(20 * random.normal())));
      dense += cell + delimiter;
      sparse += text(" ", j + 1, ":", cell);
    }
    dense += text(row, "\n");
    sparse += "\n";
  }
  CAPTURE(dense);
  CHECK(features_of(csv_of(dense).train) == values);
  CHECK(checksum(libsvm_of(sparse)) == checksum(csv_of(dense)));
}

TEST_CASE("every ordinary form of a LIBSVM file gives the clean file's table") {
  const Dataset data =
      libsvm_of(GENERATE("-1 1:0.5 3:2\n1\n1 2:1\n", "-1.0 0:.5 2:2\r\n+1 \r\n1.0 1:1e0",
                         "# made by hand\n-1 qid:3 3:2\t1:0.5 # first\n\n1 qid:3\n1 2:1\n",
                         "\xef\xbb\xbf-1 1:0.5 3:2\n1\n1 2:1\n"));
  CHECK(features_of(data.train) == Numbers{0.5, 0, 2, 0, 0, 0, 0, 1, 0});
  CHECK(data.train.labels == Numbers{-1, 1, 1});
}

TEST_CASE("LIBSVM's first and last index are decided over both files") {
  const Dataset data = parse_libsvm({{"train", "1 1:5\n"}, {"test", "2 0:7 2:9\n"}}, doubles);
  CHECK(features_of(data.train) == Numbers{0, 5, 0});
  CHECK(features_of(data.test.value_or(Table{})) == Numbers{7, 0, 9});
}

TEST_CASE("a bad LIBSVM line is refused with its number") {
  const std::string line =
      GENERATE("1 4000000000:1", "1 9223372036854775807:1", "1 2:nan", "1 -1:2", "1 2:1 2:3",
               "1,2 1:1", "1 2", "1 2:", "1:2 3:4", "1 1.5:2");
  CHECK_THROWS_WITH(libsvm_of("0 1:1\n" + line), Contains("t:2: "));
}

TEST_CASE("what would not fit is refused with its size, or for its type") {
  CHECK_THROWS_WITH(libsvm_of("0 4000000000:1"), Contains("take 32 GB"));
  CHECK_THROWS_WITH(parse_libsvm({{"t", "0 1:1e39"}}, {}), Contains("not a finite number"));
}

}  // namespace
}  // namespace dingo::testing
