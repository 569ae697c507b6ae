#include "experiments/results/encoding_file.h"

#include <nlohmann/json.hpp>
#include <set>
#include <utility>

#include "dingo/core/shape.h"
#include "dingo/data/text.h"
#include "dingo/problem/assembly/steps.h"

namespace dingo {

void to_json(nlohmann::json& json, const InputColumn& column) {
  json = {{"name", column.name}, {"place", column.place}, {"categories", column.categories}};
  if (column.declared) {
    json["declared"] = true;
  }
}

void from_json(const nlohmann::json& json, InputColumn& column) {
  json.at("name").get_to(column.name);
  json.at("place").get_to(column.place);
  json.at("categories").get_to(column.categories);
  column.declared = json.value("declared", false);
}

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Encoding, shape, columns, label_columns, file_columns,
                                   first_index, scale, fill, mean, deviation)

SavedEncoding saved_encoding(const Problem& problem, const Dataset& data) {
  SavedEncoding saved{
      data.encoding, data.train.label_shape, {}, !data.label_names.empty(), false, false, {}};
  for (const double label : problem.classes) {
    saved.classes.push_back(label_text(data, label));
  }
  saved.kept_class_numbers =
      !problem.classes.empty() &&
      std::set(data.train.labels.begin(), data.train.labels.end()).size() < problem.classes.size();
  saved.integer_inputs = problem.train.features.scalar_type() == at::kLong;
  if (data.test && data.test->file_offsets.empty()) {
    saved.held_out_rows = data.test->origins;
  }
  if (data.validation) {
    saved.validation_rows = data.validation->origins;
  }
  return saved;
}

std::string encoding_json(const SavedEncoding& saved) {
  nlohmann::json json = saved.encoding;
  json.update({{"features", saved.encoding.feature_names()},
               {"classes", nlohmann::json::array()},
               {"label_shape", saved.label_shape},
               {"integer_inputs", saved.integer_inputs},
               {"held_out_rows", saved.held_out_rows}});
  if (!saved.validation_rows.empty()) {
    json["validation_rows"] = saved.validation_rows;
  }
  if (saved.encoding.offset_column) {
    json["offset_column"] = *saved.encoding.offset_column;
  }
  for (const std::string& name : saved.classes) {
    json["classes"].push_back(saved.text_classes ? nlohmann::json(name)
                                                 : nlohmann::json::parse(name));
  }
  return json.dump(1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
}

SavedEncoding read_encoding(const std::filesystem::path& path) {
  const Source file = read_file(path, available_memory() / 16);
  const auto damaged = [&](const char* cause) {
    return InputError(text(file.name, ": it is damaged (", cause, ")"));
  };
  SavedEncoding saved;
  try {
    const nlohmann::json json = nlohmann::json::parse(file.bytes);
    json.get_to(saved.encoding);
    if (json.contains("offset_column")) {
      saved.encoding.offset_column = json.at("offset_column").get<InputColumn>();
    }
    json.at("label_shape").get_to(saved.label_shape);
    json.at("integer_inputs").get_to(saved.integer_inputs);
    for (const nlohmann::json& label : json.at("classes")) {
      saved.text_classes = label.is_string();
      saved.classes.push_back(label.is_string() ? label.get<std::string>()
                                                : number_text(label.get<double>()));
    }
  } catch (const nlohmann::json::exception& error) {
    throw damaged(error.what());
  }
  const Encoding& encoding = saved.encoding;
  for (const std::size_t size : {encoding.fill.size(), encoding.mean.size(),
                                 encoding.deviation.size(), encoding.feature_names().size()}) {
    if (size != 0 && std::cmp_not_equal(size, entries_in(encoding.shape))) {
      throw damaged("its lists do not have one entry for each feature");
    }
  }
  return saved;
}

}  // namespace dingo
