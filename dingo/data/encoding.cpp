#include "dingo/data/encoding.h"

#include "dingo/core/error.h"

namespace dingo {

std::vector<std::string> Encoding::feature_names() const {
  std::vector<std::string> names;
  for (const InputColumn& column : columns) {
    const std::string name = column.name.empty() ? text("column ", column.place + 1) : column.name;
    if (column.categories.empty()) {
      names.push_back(name);
    }
    for (const std::string& category : column.categories) {
      names.push_back(text(name, "=", category));
    }
  }
  return names;
}

}  // namespace dingo
