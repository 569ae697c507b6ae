#include <algorithm>
#include <cmath>
#include <memory>
#include <set>
#include <unordered_map>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/column_plan.h"
#include "dingo/data/labels.h"
#include "dingo/data/row_places.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

/// One spelling for each value, so that 1 and 1.0 are the same category.
std::string category_of(const std::string& cell, char decimal) {
  const std::optional<double> number = csv::cell_number(cell, decimal);
  const bool numeral =
      number && std::abs(*number) < 0x1p53 && cell.find_first_of("0123456789") != cell.npos;
  return numeral ? number_text(*number) : cell;
}

bool in_category_order(const std::string& a, const std::string& b) {
  const auto key = [](const std::string& name) {
    const double number = parse_number(name).value_or(INFINITY);
    return std::pair<double, const std::string&>(std::isnan(number) ? INFINITY : number, name);
  };
  return key(a) < key(b);
}

/// Where each column's features begin, and each category's feature among them.
struct FeatureIndex {
  explicit FeatureIndex(const Encoding& encoding) {
    for (const InputColumn& column : encoding.columns) {
      firsts.push_back(width);
      auto& numbers = categories.emplace_back();
      for (std::int32_t k = 0; k < std::ssize(column.categories); ++k) {
        numbers.emplace(category_of(column.categories[k], '.'), k);
      }
      width += std::max<std::int32_t>(1, static_cast<std::int32_t>(column.categories.size()));
    }
    firsts.push_back(width);
  }

  std::int32_t width = 0;
  std::vector<std::int32_t> firsts;
  std::vector<std::unordered_map<std::string, std::int32_t>> categories;
};

bool lacks_value(const Sheet& sheet, const csv::Record& record, std::size_t place) {
  const std::string& cell = sheet.cell(record, place);
  // In a file that declares its categories, "NA" may be one.
  return sheet.declared.contains(sheet.columns[place]) ? cell == "?"
                                                       : cell.size() < 5 && csv::is_missing(cell);
}

void read_features(const Sheet& sheet, const ColumnPlan& plan,
                   const std::vector<std::int64_t>& left_out,
                   const std::shared_ptr<const FeatureIndex>& index, const RowVisitor& visit) {
  Row row;
  const auto add = [&](std::int32_t feature, double value) {
    row.columns.push_back(feature);
    row.values.push_back(value);
  };
  std::int64_t number = 0;
  sheet.read([&](const csv::Record& record) {
    if (std::ranges::binary_search(left_out, number++)) {
      return;
    }
    row.columns.clear();
    row.values.clear();
    for (std::size_t k = 0; k < plan.features.size(); ++k) {
      const std::string& cell = sheet.cell(record, plan.features[k]);
      const auto& categories = index->categories[k];
      if (lacks_value(sheet, record, plan.features[k])) {
        for (std::int32_t feature = index->firsts[k]; feature < index->firsts[k + 1]; ++feature) {
          add(feature, NAN);
        }
      } else if (categories.empty()) {
        add(index->firsts[k], csv::cell_number(cell, sheet.decimal).value_or(0));
      } else if (const auto found = categories.find(category_of(cell, sheet.decimal));
                 found != categories.end()) {
        add(index->firsts[k] + found->second, 1);
      }
    }
    visit(row);
  });
}

/// Checks every cell, and collects the labels, the weights and the categories.
class SheetSurveyor {
 public:
  SheetSurveyor(Survey& survey, const DataOptions& options, const Storage& storage)
      : survey_(survey), encoding_(survey.outline.encoding), options_(options), storage_(storage) {}

  FilePart survey_file(const Sheet& sheet, const ColumnPlan& plan, bool training) {
    seen_.resize(encoding_.columns.size());
    FilePart part{sheet.name, 0, nullptr};
    sheet.read([&](const csv::Record& record) {
      if (sheet.has_lines) {
        note_line(part.source, part.rows_in_file(), record.line);
      }
      if (!is_usable(sheet, plan, record)) {
        return part.left_out.push_back(part.rows_in_file());
      }
      for (std::size_t k = 0; k < plan.features.size(); ++k) {
        check_feature(sheet, record, plan, k, training);
      }
      for (const std::size_t place : plan.labels) {
        part.labels.push_back(labels_.add(sheet, record, place));
      }
      for (const auto& [quantity, place] : plan.quantities) {
        (part.*quantity->values).push_back(quantity_in(sheet, record, place, *quantity));
      }
      ++part.rows;
    });
    if (part.rows == 0) {
      throw InputError(text(sheet.name, part.left_out.empty()
                                            ? ": there is no row of data under the header"
                                            : ": every row lacks a value; name the emptiest "
                                              "columns in data.drop, or set data.missing to mean"));
    }
    std::vector<std::string>& notes = survey_.outline.notes;
    if (!sheet.doubt.empty()) {
      notes.push_back(sheet.doubt);
    }
    if (!part.left_out.empty()) {
      notes.push_back(text(sheet.name, ": ", part.left_out.size(), " of ", part.rows_in_file(),
                           " rows lack a ",
                           options_.missing == "drop" ? "value" : "label, a weight or an offset",
                           " and are left out"));
    }
    if (!unseen_.empty()) {
      notes.push_back(
          std::exchange(unseen_, "") +
          ", which no training row has; such a value sets none of the column's features");
    }
    survey_.epsilon = std::max(survey_.epsilon, sheet.epsilon);
    return part;
  }

  /// After the training files.
  void settle_categories() {
    for (std::size_t k = 0; k < encoding_.columns.size(); ++k) {
      std::vector<std::string>& categories = encoding_.columns[k].categories;
      if (categories == std::vector<std::string>{""} && !seen_[k].empty()) {
        categories.assign(seen_[k].begin(), seen_[k].end());
        std::ranges::sort(categories, in_category_order);
        if (const std::string twins = invisible_twins(categories); !twins.empty()) {
          survey_.outline.notes.push_back(text(survey_.train[0].name, ": the categories ", twins));
        }
      }
    }
    index = std::make_shared<FeatureIndex>(encoding_);
  }

  const LabelCollector& labels() const { return labels_; }

  std::shared_ptr<const FeatureIndex> index;

 private:
  bool is_usable(const Sheet& sheet, const ColumnPlan& plan, const csv::Record& record) {
    bool usable = true;
    const auto check = [&](std::size_t place, bool feature) {
      if (!lacks_value(sheet, record, place)) {
        return;
      }
      if (options_.missing == "refuse") {
        const std::string& cell = sheet.cell(record, place);
        throw InputError(text(sheet.locate(record, place), " is ",
                              cell.empty() ? "empty" : shown(cell),
                              "; fill in the missing value, or set data.missing to drop",
                              feature ? " or mean, or name the column in data.drop" : ""));
      }
      usable = usable && feature && options_.missing == "mean";
    };
    std::ranges::for_each(plan.features, [&](std::size_t place) { check(place, true); });
    std::ranges::for_each(plan.labels, [&](std::size_t place) { check(place, false); });
    for (const auto& [quantity, place] : plan.quantities) {
      check(place, false);
    }
    return usable;
  }

  void check_feature(const Sheet& sheet, const csv::Record& record, const ColumnPlan& plan,
                     std::size_t k, bool training) {
    const std::size_t place = plan.features[k];
    const std::string& cell = sheet.cell(record, place);
    const std::vector<std::string>& categories = encoding_.columns[k].categories;
    ++survey_.entries;
    if (lacks_value(sheet, record, place)) {
      survey_.has_missing = true;
    } else if (categories.empty()) {
      if (!storage_.holds(csv::cell_number(cell, sheet.decimal).value_or(NAN))) {
        refuse_text(sheet, record, plan, place);
      }
    } else if (!training) {
      if (unseen_.empty() && !index->categories[k].contains(category_of(cell, sheet.decimal))) {
        unseen_ = text(sheet.locate(record, place), " is ", shown(cell));
      }
    } else if (seen_[k].insert(category_of(cell, sheet.decimal)).second && !categories[0].empty() &&
               std::ranges::count(categories, category_of(cell, '.'),
                                  [](auto& name) { return category_of(name, '.'); }) == 0) {
      throw InputError(text(sheet.locate(record, place), " is ", shown(cell),
                            ", which is not among its declared values"));
    }
  }

  /// Names every column of text at once, so that one change to the config settles them all.
  [[noreturn]] void refuse_text(const Sheet& sheet, const csv::Record& record,
                                const ColumnPlan& plan, std::size_t place) const {
    std::vector<std::int64_t> words(plan.features.size());
    std::vector<std::int64_t> numbers(plan.features.size());
    std::int64_t first_line = 0;
    sheet.read([&](const csv::Record& other) {
      first_line = first_line == 0 ? other.line : first_line;
      for (std::size_t k = 0;
           k < plan.features.size() && sheet.columns[plan.features[k]] < other.cells.size(); ++k) {
        const std::string& cell = sheet.cell(other, plan.features[k]);
        ++(csv::is_number(cell) ? numbers[k] : words[k]);
        words[k] -= !csv::is_number(cell) && csv::is_missing(cell) ? 1 : 0;
      }
    });
    std::vector<std::string> columns;
    bool of_text = false;
    for (std::size_t k = 0; k < plan.features.size(); ++k) {
      if (encoding_.columns[k].categories.empty() && words[k] > 1 && 10 * words[k] > numbers[k]) {
        const std::string name = sheet.name_of(plan.features[k]);
        columns.push_back(name.empty() ? text(sheet.columns[plan.features[k]] + 1) : shown(name));
        of_text = of_text || plan.features[k] == place;
      }
    }
    const bool first_row = sheet.header.empty() && record.line == first_line;
    throw InputError(
        text(sheet.locate(record, place), " is ", shown(sheet.cell(record, place)),
             ", not a finite number with a decimal ", sheet.decimal == '.' ? "point" : "comma",
             of_text     ? text(". Name each column of text (", join(columns),
                                ") in data.categorical or data.drop, or as data.label")
             : first_row ? ". If this is a header, set data.header to true"
                         : ". If the column holds text, name it in data.categorical or data.drop"));
  }

  Survey& survey_;
  Encoding& encoding_;
  const DataOptions& options_;
  const Storage& storage_;
  LabelCollector labels_;
  std::vector<std::set<std::string>> seen_;
  std::string unseen_;
};

}  // namespace

Survey survey_sheets(const std::vector<Sheet>& train, const std::vector<Sheet>& test,
                     const DataOptions& options, const Storage& storage, const Encoding* known) {
  Survey survey;
  Encoding& encoding = survey.outline.encoding;
  SheetSurveyor surveyor(survey, options, storage);
  std::vector<ColumnPlan> plans;
  if (known != nullptr) {
    encoding = *known;
    surveyor.index = std::make_shared<FeatureIndex>(encoding);
  }
  for (const Sheet& sheet : train) {
    ColumnPlan& plan = plans.emplace_back(plans.empty() && known == nullptr
                                              ? plan_columns(sheet, options, encoding)
                                              : match_columns(sheet, encoding, known == nullptr));
    if (!options.weight.empty() && plans.size() > 1) {
      plan.quantities.emplace_back(&row_weight, sheet.find(options.weight, row_weight.option));
    }
    survey.train.push_back(surveyor.survey_file(sheet, plan, known == nullptr));
  }
  surveyor.settle_categories();
  for (const Sheet& sheet : test) {
    survey.test.push_back(surveyor.survey_file(
        sheet, plans.emplace_back(match_columns(sheet, encoding, true)), false));
  }

  encoding.shape = {surveyor.index->width};
  const bool categorical = std::ranges::any_of(
      encoding.columns, [](const InputColumn& column) { return !column.categories.empty(); });
  survey.kind = categorical ? RowKind::sparse : RowKind::dense;
  if (plans[0].labels.size() > 1) {
    survey.label_shape = {std::ssize(plans[0].labels)};
  }
  surveyor.labels().resolve(survey, storage);
  for (std::size_t k = 0; FilePart* part : survey.parts()) {
    part->read =
        std::bind_front(read_features, k < train.size() ? train[k] : test[k - train.size()],
                        plans[k], part->left_out, surveyor.index);
    ++k;
  }
  return survey;
}

}  // namespace dingo
