#include "dingo/data/csv.h"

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

}  // namespace dingo
