#include "experiments/document/edit.h"

#include <algorithm>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"
#include "experiments/document/yaml.h"

namespace dingo {
namespace {

void expand_name(Node& node) {
  if (node.is(Node::Kind::scalar)) {
    Node name = node;
    node.value.clear();
    node.set("name", std::move(name));
  }
}

/// Whether `key` is `section` or lies below it.
bool is_within(const std::string& key, const std::string& section) {
  return key == section || key.starts_with(section + ".");
}

void set_below(Node& map, const std::string& key, const Node& value) {
  if (!map.is(Node::Kind::map) && !map.is(Node::Kind::null)) {
    value.refuse(text("cannot set ", shown(key), " within ", shown(map.brief())));
  }
  // The keys of a sweep and of a tuning are dotted themselves.
  const std::size_t dot = map.key == "sweep" || map.key == "tune" ? key.npos : key.find('.');
  const std::string head = key.substr(0, dot);
  if (dot != key.npos) {
    Node* inner = map.find(head);
    set_below(inner != nullptr ? *inner : map.set(head, Node::of(Node::Kind::map, value.place)),
              key.substr(dot + 1), value);
  } else if (value.is(Node::Kind::null) && map.find(head) != nullptr) {
    map.erase(head);
  } else {
    map.set(head, value);
  }
}

void set_in_method(Node& methods, const std::string& key, const Node& value) {
  // Labels may hold dots, so the longest one that fits is meant.
  Node* method = nullptr;
  std::vector<std::string> labels;
  for (Node& entry : methods.items) {
    const std::string& label = labels.emplace_back(label_of(entry));
    if (key.starts_with(label + ".") && (!method || label.size() > label_of(*method).size())) {
      method = &entry;
    }
  }
  if (method == nullptr) {
    value.refuse(text(shown("methods." + key),
                      " must be methods.LABEL.OPTION, but no method has that label",
                      suggestion(key.substr(0, key.find('.')), labels)));
  }
  const std::string option = key.substr(label_of(*method).size() + 1);
  if (Node* tune = method->find("tune"); tune != nullptr && tune->find(option) != nullptr) {
    tune->erase(option);
  }
  set_below(*method, option, value);
}

bool same_value(const Node& a, const Node& b) {
  return a.brief() == b.brief() ||
         (parse_number(a.value).has_value() && parse_number(a.value) == parse_number(b.value));
}

void narrow_sweep(Node& sweep, const std::string& key, const Node& value) {
  const auto overridden = [&](const Node& entry) {
    // A new list of methods keeps the sweep's settings for the labels that it still has.
    return is_within(entry.key, key) &&
           (key != "methods" || std::ranges::none_of(value.items, [&](Node method) {
              expand_name(method);
              return is_within(entry.key, "methods." + label_of(method));
            }));
  };
  if (!sweep.is(Node::Kind::list)) {
    std::erase_if(sweep.items, overridden);
    return;
  }
  // A point is known by its first key, and its other keys belong with that value.
  const auto chosen = [&](const Node& point) {
    return !point.items.empty() && point.items[0].key == key && same_value(point.items[0], value);
  };
  if (std::ranges::any_of(sweep.items, chosen)) {
    std::erase_if(sweep.items, [&](const Node& point) { return !chosen(point); });
    return;
  }
  for (Node& point : sweep.items) {
    if (!point.items.empty() && point.items[0].key == key) {
      value.refuse(text("no point of the sweep has this ", key,
                        "; choose one that does, or first remove the sweep with sweep=null"));
    }
    std::erase_if(point.items, overridden);
  }
}

}  // namespace

void expand_names(Node& config) {
  for (Node& section : config.items) {
    if (section.key == "data" || section.key == "model") {
      expand_name(section);
    } else if (section.key == "methods" && section.is(Node::Kind::list)) {
      std::ranges::for_each(section.items, expand_name);
    }
  }
}

std::string label_of(const Node& method) {
  for (const char* key : {"label", "name"}) {
    if (const Node* node = method.find(key); node != nullptr && !node->value.empty()) {
      return node->value;
    }
  }
  return "";
}

void set_key(Node& config, const std::string& key, const Node& value) {
  Node* methods = config.find("methods");
  if (key.starts_with("methods.") && methods != nullptr && methods->is(Node::Kind::list)) {
    set_in_method(*methods, key.substr(key.find('.') + 1), value);
  } else {
    set_below(config, key, value);
  }
  expand_names(config);
}

void apply_override(Node& config, const std::string& argument) {
  const std::string place = "override " + shown(argument);
  const std::size_t equals = argument.find('=');
  if (equals == 0 || equals == std::string::npos) {
    throw InputError(place + ": an override is KEY=VALUE, such as cluster.workers=16");
  }
  const std::string key = argument.substr(0, equals);
  const Node value = parse_yaml_value(argument.substr(equals + 1), place);
  if (Node* sweep = config.find("sweep")) {
    narrow_sweep(*sweep, key, value);
  }
  set_key(config, key, value);
}

}  // namespace dingo
