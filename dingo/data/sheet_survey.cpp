#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "dingo/data/categories.h"
#include "dingo/data/labels.h"
#include "dingo/data/row_places.h"
#include "dingo/data/sheet_refusals.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

Content content_of(const InputColumn& column) {
  return column.categories.empty() ? Content::numbers : Content::categories;
}

/// Where each column's features begin, and each category's feature among them.
struct FeatureIndex {
  explicit FeatureIndex(const Encoding& encoding) : columns(encoding.columns) {
    for (const InputColumn& column : columns) {
      categories.emplace_back(column.categories);
      firsts.push_back(firsts.back() + static_cast<std::int32_t>(column.width()));
    }
  }

  std::vector<InputColumn> columns;
  std::vector<std::int32_t> firsts{0};
  std::vector<CategoryIndex> categories;
};

void read_features(const Sheet& sheet, const ColumnPlan& plan, const CsvOptions& options,
                   const std::vector<std::int64_t>& left_out,
                   const std::shared_ptr<const FeatureIndex>& index, const RowVisitor& visit) {
  MissingCells missing(sheet, options);
  Row row;
  std::int64_t number = 0;
  sheet.read([&](const csv::Record& record) {
    if (std::ranges::binary_search(left_out, number++)) {
      return;
    }
    row.clear();
    for (std::size_t k = 0; k < plan.features.size(); ++k) {
      const std::string& cell = sheet.cell(record, plan.features[k]);
      const InputColumn& column = index->columns[k];
      if (missing.lacks(record, plan.features[k], content_of(column), &column)) {
        for (std::int32_t feature = index->firsts[k]; feature < index->firsts[k + 1]; ++feature) {
          row.add(feature, NAN);
        }
      } else if (column.categories.empty()) {
        row.add(index->firsts[k], csv::cell_number(cell, sheet.decimal).value_or(0));
      } else if (const auto found = index->categories[k].find(cell, sheet.decimal)) {
        row.add(index->firsts[k] + *found, 1);
      }
    }
    visit(row);
  });
}

enum class Purpose : std::uint8_t { training, testing, predicting };

/// What the files' surveys have in common.
struct Findings {
  Survey survey;
  LabelCollector labels;
  std::vector<CategoryCollector> categories;  ///< For each column of the encoding.
  /// While the training files are surveyed, it has only the declared categories.
  std::shared_ptr<const FeatureIndex> index;

  void settle_categories() {
    Dataset& data = survey.outline;
    for (std::size_t k = 0; k < categories.size(); ++k) {
      const std::vector<std::string> names = categories[k].settle(data.notes);
      if (!names.empty()) {
        data.encoding.columns[k].categories = names;
      }
      if (const std::string twins = invisible_twins(names); !twins.empty()) {
        data.notes.push_back(text(survey.train[0].name, ": the categories ", twins));
      }
    }
    index = std::make_shared<FeatureIndex>(data.encoding);
  }
};

/// Checks every cell of one file, and collects its labels, weights, offsets and categories.
class SheetSurveyor {
 public:
  SheetSurveyor(Findings& findings, const Sheet& sheet, const ColumnPlan& plan, Purpose purpose,
                const DataOptions& options, const Storage& storage)
      : findings_(findings),
        columns_(findings.survey.outline.encoding.columns),
        sheet_(sheet),
        plan_(plan),
        purpose_(purpose),
        options_(options),
        storage_(storage),
        missing_(sheet, options.csv),
        refusals_{sheet, plan, findings.survey.outline.encoding, options,
                  purpose == Purpose::predicting},
        part_{sheet.name, 0, nullptr} {}

  FilePart survey() {
    sheet_.read([&](const csv::Record& record) { add_row(record); });
    if (part_.rows == 0) {
      throw refusals_.no_usable_row(gaps_);
    }
    for (const std::string& note :
         {sheet_.doubt, missing_.doubt(), left_out_note(), unseen_, respelt_}) {
      if (!note.empty()) {
        findings_.survey.outline.notes.push_back(note);
      }
    }
    findings_.survey.epsilon = std::max(findings_.survey.epsilon, sheet_.epsilon);
    return std::move(part_);
  }

 private:
  void add_row(const csv::Record& record) {
    if (sheet_.has_lines) {
      note_line(part_.source, part_.rows_in_file(), record.line);
    }
    if (!is_usable(record)) {
      return part_.left_out.push_back(part_.rows_in_file());
    }
    for (std::size_t k = 0; k < plan_.features.size(); ++k) {
      check_feature(record, k);
    }
    for (const std::size_t place : plan_.labels) {
      part_.labels.push_back(findings_.labels.add(sheet_, record, place));
    }
    for (const auto& [quantity, place] : plan_.quantities) {
      (part_.*quantity->values).push_back(quantity_in(sheet_, record, place, *quantity));
    }
    if (record.weight && purpose_ == Purpose::training) {
      add_own_weight(record.line, *record.weight);
    }
    ++part_.rows;
  }

  void add_own_weight(std::int64_t line, double weight) {
    if (!options_.weight.empty() || !options_.weight_file.empty()) {
      throw InputError(text(sheet_.name, ":", line,
                            ": this row has a weight in braces, so leave out data.weight"));
    }
    part_.weights.resize(part_.rows, 1);
    part_.weights.push_back(weight);
  }

  bool is_usable(const csv::Record& record) {
    bool usable = true;
    const auto check = [&](std::size_t place, Content content, const InputColumn* feature) {
      if (!missing_.lacks(record, place, content, feature)) {
        return;
      }
      // An empty row may be a spreadsheet's padding, which is no reason to refuse the others.
      if (options_.missing == "refuse" && !(purpose_ == Purpose::predicting && record.empty())) {
        throw refusals_.missing_value(record, place, content);
      }
      if (feature == nullptr || options_.missing != "mean") {
        usable = false;
        ++gaps_[place];
      }
    };
    for (std::size_t k = 0; k < plan_.features.size(); ++k) {
      check(plan_.features[k], content_of(columns_[k]), &columns_[k]);
    }
    for (const std::size_t place : plan_.labels) {
      check(place, findings_.labels.are_categories ? Content::categories : Content::labels,
            nullptr);
    }
    for (const auto& entry : plan_.quantities) {
      check(entry.second, entry.first->is_name ? Content::categories : Content::numbers, nullptr);
    }
    return usable;
  }

  void check_feature(const csv::Record& record, std::size_t k) {
    const std::size_t place = plan_.features[k];
    const InputColumn& column = columns_[k];
    ++findings_.survey.entries;
    if (missing_.lacks(record, place, content_of(column), &column)) {
      findings_.survey.has_missing = true;
    } else if (column.categories.empty()) {
      if (!storage_.holds(sheet_.number(record, place))) {
        throw refusals_.not_a_number(record, place);
      }
    } else if (purpose_ == Purpose::training && !column.declared) {
      findings_.categories[k].add(sheet_, record, place);
    } else {
      check_known_category(record, k);
    }
  }

  void check_known_category(const csv::Record& record, std::size_t k) {
    const std::size_t place = plan_.features[k];
    const std::string& cell = sheet_.cell(record, place);
    const auto found = findings_.index->categories[k].find(cell, sheet_.decimal);
    if (!found && purpose_ == Purpose::training) {
      throw InputError(sheet_.cite(record, place) + ", which is not among its declared values");
    }
    if (!found && unseen_.empty()) {
      unseen_ = sheet_.cite(record, place) +
                ", which no training row has; such a value sets none of the column's features";
    }
    if (found && respelt_.empty() && (columns_[k].declared || sheet_.is_verbatim(record, place))) {
      const std::string& name = columns_[k].categories[*found];
      const auto alike = [&](char a, char b) {
        return a == b || (a == sheet_.decimal && b == '.');
      };
      if (!std::ranges::equal(cell, name, alike)) {
        respelt_ = text(sheet_.cite(record, place), ", which is taken for the category ",
                        shown(name), ", as it is the same number");
      }
    }
  }

  std::string left_out_note() const {
    if (part_.left_out.empty()) {
      return "";
    }
    return text(sheet_.name, ": ", part_.left_out.size(), " of ", part_.rows_in_file(),
                " rows lack ",
                options_.missing == "mean" ? "a label, a weight or an offset" : "a value", " and ",
                purpose_ == Purpose::predicting ? "get no prediction" : "are left out");
  }

  Findings& findings_;
  const std::vector<InputColumn>& columns_;
  const Sheet& sheet_;
  const ColumnPlan& plan_;
  Purpose purpose_;
  const DataOptions& options_;
  const Storage& storage_;
  MissingCells missing_;
  SheetRefusals refusals_;
  FilePart part_;
  std::map<std::size_t, std::int64_t> gaps_;  ///< By place, the cells that cost their row.
  std::string unseen_;
  std::string respelt_;
};

/// Where some rows have weights of their own, the others have 1.
void complete_weights(std::vector<FilePart>& parts) {
  if (!std::ranges::all_of(parts, &std::vector<double>::empty, &FilePart::weights)) {
    for (FilePart& part : parts) {
      part.weights.resize(part.rows, 1);
    }
  }
}

}  // namespace

Survey survey_sheets(const std::vector<Sheet>& train, const std::vector<Sheet>& test,
                     const DataOptions& options, const Storage& storage, const Encoding* known) {
  Findings findings;
  Survey& survey = findings.survey;
  Encoding& encoding = survey.outline.encoding;
  std::vector<ColumnPlan> plans;
  if (known != nullptr) {
    encoding = *known;
    plans.push_back(match_columns(train.at(0), encoding, false));
  } else {
    plans.push_back(plan_columns(train.at(0), options, survey));
  }
  findings.labels.are_categories = plans[0].categorical_labels;
  findings.categories.resize(encoding.columns.size());
  findings.index = std::make_shared<FeatureIndex>(encoding);
  const auto survey_of = [&](const Sheet& sheet, Purpose purpose) {
    return SheetSurveyor(findings, sheet, plans.back(), purpose, options, storage).survey();
  };
  for (const Sheet& sheet : train) {
    if (!survey.train.empty()) {
      ColumnPlan& plan = plans.emplace_back(match_columns(sheet, encoding, known == nullptr));
      for (const RowQuantity* quantity : {&row_weight, &row_worker}) {
        if (const std::string& column = options.*quantity->column; !column.empty()) {
          plan.quantities.emplace_back(quantity, sheet.find(column, quantity->option));
        }
      }
    }
    survey.train.push_back(
        survey_of(sheet, known == nullptr ? Purpose::training : Purpose::predicting));
  }
  complete_weights(survey.train);
  findings.settle_categories();
  for (const Sheet& sheet : test) {
    plans.push_back(match_columns(sheet, encoding, true));
    survey.test.push_back(survey_of(sheet, Purpose::testing));
  }

  encoding.shape = {findings.index->firsts.back()};
  const bool categorical = std::ranges::any_of(
      encoding.columns, [](const InputColumn& column) { return !column.categories.empty(); });
  survey.kind = categorical ? RowKind::sparse : RowKind::dense;
  if (plans[0].labels.size() > 1) {
    survey.label_shape = {std::ssize(plans[0].labels)};
  }
  findings.labels.resolve(survey, storage);
  for (std::size_t k = 0; FilePart* part : survey.parts()) {
    part->read =
        std::bind_front(read_features, k < train.size() ? train[k] : test[k - train.size()],
                        plans[k], options.csv, part->left_out, findings.index);
    ++k;
  }
  return std::move(survey);
}

}  // namespace dingo
