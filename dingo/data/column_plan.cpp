#include "dingo/data/column_plan.h"

#include <algorithm>
#include <map>

#include "dingo/core/error.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

std::size_t matching_place(const Sheet& sheet, const InputColumn& column, const Encoding& encoding,
                           bool lacks_labels) {
  const auto place = static_cast<std::size_t>(column.place);
  const bool same_width = std::ssize(sheet.columns) == encoding.file_columns;
  if (column.name.empty() || sheet.header.empty()) {
    if (!same_width && !lacks_labels) {
      throw InputError(text(sheet.name, ": it has ", sheet.columns.size(),
                            " columns, but the training file has ", encoding.file_columns));
    }
    const auto before = [&](const InputColumn& label) { return label.place < column.place; };
    return place - (same_width ? 0 : std::ranges::count_if(encoding.label_columns, before));
  }
  const std::vector<std::string> names = sheet.names();
  if (same_width && place < names.size() && names[place] == column.name) {
    return place;
  }
  if (std::ranges::count(names, column.name) != 1) {
    throw InputError(text(sheet.name, ": it must have the training file's column ",
                          shown(column.name), " exactly once",
                          sheet.doubt.empty() ? "" : " (" + sheet.doubt + ")"));
  }
  return std::ranges::find(names, column.name) - names.begin();
}

/// A column without a place stands for offsets that the training rows had in a file.
std::size_t offset_place(const Sheet& sheet, const InputColumn& column, const Encoding& encoding,
                         bool lacks_labels) {
  const bool named = std::ranges::count(sheet.names(), column.name) > 0;
  const bool by_place = column.place >= 0 && (column.name.empty() || sheet.header.empty());
  if (!named && !by_place) {
    throw InputError(text(sheet.name, ": the training rows have a data.offset, so these rows need ",
                          "theirs, in a column named ", shown(column.name)));
  }
  return matching_place(sheet, column, encoding, lacks_labels);
}

void require_supported(const Sheet& sheet, std::size_t place) {
  if (const Attribute* declared = sheet.attribute(place);
      declared != nullptr && declared->type == "relational") {
    throw InputError(text(sheet.name, ": a relational attribute is valid ARFF, but is not ",
                          "supported; name ", sheet.key_of(place), " in data.drop"));
  }
}

/// Warns of a column that was probably not meant to be a feature as it is.
void note_doubtful_feature(const Sheet& sheet, std::size_t place, bool categorical,
                           std::vector<std::string>& notes) {
  const std::string name = lower_case(sheet.name_of(place));
  const Attribute* declared = sheet.attribute(place);
  if (name == "rownames" || name == "row.names" || name == "row_names") {
    notes.push_back(text(sheet.name, ": the column ", shown(sheet.name_of(place)),
                         " looks like an index of the rows, but is used as a feature; name ",
                         sheet.key_of(place), " in data.drop to leave it out"));
  } else if (declared != nullptr && !categorical) {
    notes.push_back(text(sheet.name, ": a ", declared->type,
                         " attribute is read as plain numbers; ", "if they are codes, name ",
                         sheet.key_of(place), " in data.categorical"));
  }
}

}  // namespace

ColumnPlan plan_columns(const Sheet& sheet, const DataOptions& options, Survey& survey) {
  Encoding& encoding = survey.outline.encoding;
  std::map<std::size_t, std::string> roles;
  const auto claim = [&](const std::string& column, const std::string& option) {
    const std::size_t place = sheet.find(column, option);
    if (const auto [role, fresh] = roles.try_emplace(place, option); !fresh) {
      throw InputError(text(sheet.name, ": the column ", shown(column), " is named in ", option,
                            " and already in ", role->second));
    }
    return place;
  };
  ColumnPlan plan;
  for (const std::string& column : options.drop) {
    claim(column, "data.drop");
  }
  const auto described = [&](std::size_t place) {
    return InputColumn{sheet.name_of(place), static_cast<std::int64_t>(place)};
  };
  for (const RowQuantity* quantity : row_quantities) {
    if (const std::string& column = options.*quantity->column; !column.empty()) {
      const std::size_t place = claim(column, quantity->option);
      plan.quantities.emplace_back(quantity, place);
      if (quantity == &row_offset) {
        encoding.offset_column = described(place);
      }
    }
  }
  const std::vector<std::string> labels = options.label_columns();
  const bool named_none = std::ranges::count(sheet.header, "none") > 0;
  if (options.train_labels.empty() && (labels != std::vector<std::string>{"none"} || named_none)) {
    for (const std::string& column : labels) {
      plan.labels.push_back(claim(column, "data.label"));
    }
    for (std::size_t place = sheet.columns.size(); plan.labels.empty() && place-- > 0;) {
      if (roles.try_emplace(place, "data.label, which is the last column unless it is given")
              .second) {
        plan.labels.push_back(place);
      }
    }
  }
  for (const std::string& column : options.categorical) {
    if (labels.size() == 1 && plan.labels == std::vector{sheet.find(column, "data.categorical")}) {
      plan.categorical_labels = true;
    } else {
      claim(column, "data.categorical");
    }
  }

  encoding.file_columns = std::ssize(sheet.columns);
  std::ranges::transform(plan.labels, std::back_inserter(encoding.label_columns), described);
  for (std::size_t place = 0; place < sheet.columns.size(); ++place) {
    const std::string role = roles.contains(place) ? roles.at(place) : "";
    const bool categorical = role == "data.categorical";
    if (role != "data.drop") {
      require_supported(sheet, place);
    }
    if (!role.empty() && !categorical) {
      continue;
    }
    plan.features.push_back(place);
    survey.column_keys.push_back(sheet.key_of(place));
    InputColumn& column = encoding.columns.emplace_back(described(place));
    if (const Attribute* declared = sheet.attribute(place);
        declared != nullptr && !declared->values.empty()) {
      column.categories = declared->values;
      column.declared = true;
    } else if (categorical) {
      column.categories = {""};
    }
    note_doubtful_feature(sheet, place, !column.categories.empty(), survey.outline.notes);
  }
  if (plan.features.empty()) {
    throw InputError(text(sheet.name, ": there is no column of features",
                          plan.labels.empty() ? " left"
                                              : " beside the label; set data.label to none if the "
                                                "table has no labels"));
  }
  return plan;
}

ColumnPlan match_columns(const Sheet& sheet, const Encoding& encoding, bool labelled) {
  const bool lacks_labels =
      !labelled &&
      std::ssize(sheet.columns) + std::ssize(encoding.label_columns) == encoding.file_columns;
  ColumnPlan plan;
  for (const InputColumn& column : encoding.columns) {
    plan.features.push_back(matching_place(sheet, column, encoding, lacks_labels));
  }
  for (std::size_t k = 0; labelled && k < encoding.label_columns.size(); ++k) {
    plan.labels.push_back(matching_place(sheet, encoding.label_columns[k], encoding, false));
  }
  if (const std::optional<InputColumn>& column = encoding.offset_column) {
    plan.quantities.emplace_back(&row_offset, offset_place(sheet, *column, encoding, lacks_labels));
  }
  return plan;
}

}  // namespace dingo
