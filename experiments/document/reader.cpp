#include "experiments/document/reader.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <map>
#include <nlohmann/json.hpp>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

const Node* given_in(const Node* map, const std::string& name) {
  const Node* node = map != nullptr ? map->find(name) : nullptr;
  return node != nullptr && !node->is(Node::Kind::null) ? node : nullptr;
}

/// Replaces `values` by the items of a list, or by a single value, if either is given.
template <typename T, typename Read>
void read_list(const Node* given, std::vector<T>& values, const Read& read) {
  if (given != nullptr) {
    values.clear();
    for (const Node& item : given->is(Node::Kind::list) ? given->items : std::vector{*given}) {
      values.push_back(read(item));
    }
  }
}

template <typename T, typename Make>
Node list_node(const std::vector<T>& values, const Make& make) {
  Node list = Node::of(Node::Kind::list);
  std::ranges::transform(values, std::back_inserter(list.items), make);
  return list;
}

Node count_node(std::int64_t value) {
  return Node::scalar(std::to_string(value));
}

Node path_node(const std::filesystem::path& path) {
  Node whole = Node::scalar(path.string(), true);
  *whole.path = std::filesystem::absolute(path);
  return whole;
}

nlohmann::ordered_json as_json(const Node& node) {
  using Json = nlohmann::ordered_json;
  if (node.is(Node::Kind::list) || node.is(Node::Kind::map)) {
    Json json = node.is(Node::Kind::list) ? Json::array() : Json::object();
    for (const Node& item : node.items) {
      (node.is(Node::Kind::list) ? json.emplace_back() : json[item.key]) = as_json(item);
    }
    return json;
  }
  if (node.is(Node::Kind::null) || node.is_text) {
    return node.is_text ? Json(node.value) : Json();
  }
  // JSON keeps whole numbers apart from others, but lacks forms such as .5 and +1.
  if (Json plain = Json::parse(lower_case(node.value), nullptr, false);
      plain.is_number() || plain.is_boolean()) {
    return plain;
  }
  const std::optional<double> number = parse_number(node.value);
  return number && std::isfinite(*number) ? Json(*number) : Json(node.value);
}

}  // namespace

Reader::Reader(const Node& map, std::string section, const Node* inherited)
    : map_(&map),
      section_(std::move(section)),
      inherited_(inherited),
      filled_(Node::of(Node::Kind::map, map.place)) {
  if (!map.is(Node::Kind::map) && !map.is(Node::Kind::null)) {
    map.refuse(text(section_.empty() ? "a config" : section_, " must be a map of key: value, not ",
                    shown(map.brief())));
  }
}

std::string Reader::dotted(Name name) const {
  return section_.empty() ? name : section_ + "." + name;
}

const Node* Reader::take(Name name) {
  known_.push_back(name);
  const Node* own = given_in(map_, name);
  return own != nullptr ? own : given_in(inherited_, name);
}

void Reader::record(Name name, Node value, bool is_default) {
  value.is_default = is_default;
  value.inherited = given_in(map_, name) == nullptr && given_in(inherited_, name) != nullptr;
  filled_.set(name, std::move(value));
}

void Reader::require_scalar(const Node& node, Name name, const char* expected) const {
  if (!node.is(Node::Kind::scalar)) {
    node.refuse(text(dotted(name), " must be ", expected, ", not ", shown(node.brief())));
  }
}

double Reader::read_number(const Node& node, Name name, Range range, bool whole) const {
  std::string digits = node.value;
  std::erase(digits, '_');
  const std::optional<double> value = parse_number(trimmed(digits));
  if (!value) {
    node.refuse(text(dotted(name), " must be a number, not ", shown(node.brief())));
  }
  if (const std::string wanted = range.unmet(*value, whole); !wanted.empty()) {
    node.refuse(text(dotted(name), " is ", node.value, " but must be ", wanted));
  }
  return *value;
}

std::int64_t Reader::read_count(const Node& node, Name name, Range range) const {
  return static_cast<std::int64_t>(read_number(node, name, range, true));
}

void Reader::number(Name name, double& value, Range range, Help help) {
  std::optional<double> optional = value;
  number(name, optional, range, help);
  value = optional.value_or(value);
}

void Reader::number(Name name, std::optional<double>& value, Range range, Help /*help*/) {
  const auto usual = value;
  if (const Node* node = take(name)) {
    value = read_number(*node, name, range);
  }
  record(name, value ? Node::number(*value) : Node(), value == usual);
}

void Reader::count(Name name, std::int64_t& value, Range range, Help help) {
  std::optional<std::int64_t> optional = value;
  count(name, optional, range, help);
  value = optional.value_or(value);
}

void Reader::count(Name name, std::optional<std::int64_t>& value, Range range, Help /*help*/) {
  const auto usual = value;
  if (const Node* node = take(name)) {
    value = read_count(*node, name, range);
  }
  record(name, value ? count_node(*value) : Node(), value == usual);
}

void Reader::counts(Name name, std::vector<std::int64_t>& values, Range range, Help /*help*/) {
  const auto usual = values;
  read_list(take(name), values, [&](const Node& item) { return read_count(item, name, range); });
  record(name, list_node(values, count_node), values == usual);
}

void Reader::flag(Name name, bool& value, Help /*help*/) {
  const auto usual = value;
  static const std::map<std::string, bool> words{{"true", true},   {"yes", true}, {"on", true},
                                                 {"false", false}, {"no", false}, {"off", false}};
  if (const Node* node = take(name)) {
    const auto word = words.find(lower_case(node->value));
    if (word == words.end()) {
      node->refuse(text(dotted(name), " must be true or false, not ", shown(node->brief())));
    }
    value = word->second;
  }
  record(name, Node::scalar(value ? "true" : "false"), value == usual);
}

void Reader::choice(Name name, std::string& value, const std::vector<std::string>& choices,
                    Help /*help*/) {
  const auto usual = value;
  if (const Node* node = take(name)) {
    require_scalar(*node, name, "a name");
    value = std::ranges::count(choices, node->value) > 0 ? node->value : lower_case(node->value);
    if (std::ranges::count(choices, value) == 0) {
      std::vector<std::string> names = choices;
      std::erase(names, "");
      node->refuse(text(dotted(name), " cannot be ", shown(node->value), suggestion(value, names)));
    }
  }
  if (!value.empty()) {
    record(name, Node::scalar(value, true), value == usual);
  }
}

void Reader::string(Name name, std::string& value, Help /*help*/) {
  const auto usual = value;
  if (const Node* node = take(name)) {
    require_scalar(*node, name, "text (quote it)");
    value = node->value;
  }
  if (!value.empty()) {
    record(name, Node::scalar(value, true), value == usual);
  }
}

void Reader::path(Name name, std::filesystem::path& value, Help /*help*/) {
  if (const Node* node = take(name)) {
    require_scalar(*node, name, "a path");
    value = read_path(*node);
  }
  if (!value.empty()) {
    record(name, path_node(value));
  }
}

void Reader::record_list(Name name, Node list) {
  if (!list.items.empty()) {
    list.path = list.items[0].path;
    record(name, list.items.size() == 1 ? list.items[0] : list);
  }
}

void Reader::strings(Name name, std::vector<std::string>& values, Help /*help*/) {
  const auto usual = values;
  read_list(take(name), values, [&](const Node& item) {
    require_scalar(item, name, "text (quote it), or a list of texts");
    return item.value;
  });
  const Node list = list_node(values, [](auto& value) { return Node::scalar(value, true); });
  if (!usual.empty()) {  // Then even an empty list says something.
    record(name, list, values == usual);
  } else if (values != std::vector<std::string>{""}) {
    record_list(name, list);
  }
}

void Reader::paths(Name name, std::vector<std::filesystem::path>& values, Help /*help*/) {
  read_list(take(name), values, [&](const Node& item) {
    require_scalar(item, name, "a path, or a list of paths");
    return read_path(item);
  });
  record_list(name, list_node(values, path_node));
}

void Reader::string_or_path(Name name, std::string& value, std::filesystem::path& file, Help help) {
  Node given = given_in(map_, name) != nullptr ? *given_in(map_, name) : Node();
  given.path = std::make_shared<std::filesystem::path>();  // So that trying it leaves no mark.
  std::error_code ignored;
  const bool exists =
      !given.value.empty() && std::filesystem::is_regular_file(read_path(given), ignored);
  exists ? path(name, file, help) : string(name, value, help);
}

void Reader::function(Name name, std::string& value, Help help) {
  const Node* given = given_in(map_, name);
  if (given == nullptr || given->value.find(".py:") == std::string::npos) {
    return string(name, value, help);
  }
  std::filesystem::path whole;
  path(name, whole, help);
  value = whole.string();
}

void Reader::document(Name name, std::string& json, Help /*help*/) {
  if (const Node* node = take(name)) {
    if (!node->is(Node::Kind::map)) {
      node->refuse(text(dotted(name), " must be a map of key: value, not ", shown(node->brief())));
    }
    json = as_json(*node).dump(-1, ' ', false, nlohmann::ordered_json::error_handler_t::replace);
    record(name, *node);
  }
}

void Reader::group(Name name, const std::function<void(OptionVisitor&)>& describe) {
  known_.push_back(name);
  const Node absent = Node::of(Node::Kind::null, map_->place);
  const Node* own = given_in(map_, name);
  Reader inner(own != nullptr ? *own : absent, dotted(name), given_in(inherited_, name));
  describe(inner);
  record(name, inner.finish());
}

void Reader::number_or(Name name, std::optional<double>& value, Range range, Name word, Help help) {
  const Node* given = given_in(map_, name);
  if (given != nullptr ? lower_case(given->value) != word : value.has_value()) {
    return number(name, value, range, help);
  }
  take(name);
  record(name, Node::scalar(word, true), !std::exchange(value, std::nullopt));
}

void Reader::named_group(Name name, const std::function<void(OptionVisitor&)>& describe) {
  const Node* given = given_in(map_, name);
  if (given == nullptr || !given->is(Node::Kind::scalar)) {
    return group(name, describe);
  }
  Node map = Node::of(Node::Kind::map, take(name)->place);
  map.set("name", *given);
  Reader inner(map, dotted(name));
  describe(inner);
  record(name, inner.finish());
}

bool Reader::knows(Name name) const {
  return std::ranges::count(known_, name) > 0;
}

Node Reader::finish() {
  for (const Node& entry : map_->items) {
    if (!knows(entry.key)) {
      const std::string nearest = nearest_name(entry.key, known_);
      entry.refuse(
          text("unknown key ", shown(dotted(entry.key)),
               is_near(entry.key, nearest) ? "; did you mean '" + dotted(nearest) + "'?" : ".",
               " The keys here are ", join(known_)));
    }
  }
  return filled_;
}

std::filesystem::path read_path(const Node& node) {
  if (node.value.empty()) {
    node.refuse(text("a path is needed here, not ", shown(node.brief())));
  }
  const char* home = std::getenv("HOME");
  const bool from_home = home != nullptr && (node.value == "~" || node.value.starts_with("~/"));
  const std::filesystem::path path =
      node.base / (from_home ? home + node.value.substr(1) : node.value);
  // Only the folder is resolved: the file's own name, even a link's, may tell its format.
  std::error_code error;
  const std::filesystem::path folder = std::filesystem::weakly_canonical(path.parent_path(), error);
  return *node.path = error ? path : folder / path.filename();
}

}  // namespace dingo
