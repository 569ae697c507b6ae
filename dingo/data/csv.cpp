#include "dingo/data/csv.h"

#include <utility>

#include "dingo/data/sheet.h"

namespace dingo {

void CsvOptions::describe(OptionVisitor& visitor) {
  visitor.string("label", label,
                 "the label column's name or number from 1, or none; the last if not given");
  describe_spelling(visitor);
}

void CsvOptions::describe_spelling(OptionVisitor& visitor) {
  visitor.choice("header", header, {"auto", "true", "false"},
                 "whether a first line that holds numbers is a header");
  visitor.choice("delimiter", delimiter, {"auto", "comma", "semicolon", "tab", "bar", "space"},
                 "the character between cells");
  visitor.choice("decimal", decimal, {"auto", "point", "comma"}, "the decimal mark");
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

}  // namespace dingo
