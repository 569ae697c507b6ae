#include "experiments/document/node.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"

namespace dingo {

Node Node::of(Kind kind, std::string place) {
  Node node;
  node.kind = kind;
  node.place = std::move(place);
  return node;
}

Node Node::scalar(std::string value, bool is_text) {
  Node node = of(Kind::scalar);
  node.value = std::move(value);
  node.is_text = is_text;
  return node;
}

Node Node::number(double value) {
  std::string digits = number_text(value);
  // PyYAML takes 1e-06 for text, and 1.0e-06 for a number.
  if (const std::size_t e = digits.find('e'); e != std::string::npos && digits.find('.') > e) {
    digits.insert(e, ".0");
  }
  return scalar(digits);
}

const Node* Node::find(const std::string& name) const {
  const auto found = std::ranges::find(items, name, &Node::key);
  return !is(Kind::map) || found == items.end() ? nullptr : &*found;
}

Node* Node::find(const std::string& name) {
  return const_cast<Node*>(std::as_const(*this).find(name));
}

const Node& Node::at(const std::string& name) const {
  const Node* found = find(name);
  return found != nullptr ? *found : throw std::out_of_range("no entry " + name);
}

Node& Node::at(const std::string& name) {
  return const_cast<Node&>(std::as_const(*this).at(name));
}

Node& Node::set(const std::string& name, Node entry) {
  kind = Kind::map;
  entry.key = name;
  Node* found = find(name);
  return found != nullptr ? *found = std::move(entry) : items.emplace_back(std::move(entry));
}

void Node::erase(const std::string& name) {
  std::erase_if(items, [&](const Node& item) { return item.key == name; });
}

std::string Node::brief() const {
  if (is(Kind::null) || is(Kind::scalar)) {
    return is(Kind::null) ? "null" : value;
  }
  std::vector<std::string> parts;
  parts.reserve(items.size());
  for (const Node& item : items) {
    parts.push_back((is(Kind::map) ? item.key + ": " : "") + item.brief());
  }
  return is(Kind::map) ? "{" + join(parts) + "}" : "[" + join(parts) + "]";
}

void Node::refuse(const std::string& message) const {
  throw InputError(place + ": " + message + false_space_in(key + value));
}

std::string false_space_in(const std::string& words) {
  return words.find("\u00a0") == std::string::npos
             ? ""
             : ". There is a no-break space (U+00A0) here; type a plain space";
}

void flatten(const Node& node, const std::string& prefix, std::map<std::string, Node>& leaves) {
  if (node.is(Node::Kind::map)) {
    for (const Node& item : node.items) {
      flatten(item, prefix.empty() ? item.key : prefix + "." + item.key, leaves);
    }
  } else if (!node.is(Node::Kind::null)) {
    leaves[prefix] = node;
  }
}

}  // namespace dingo
