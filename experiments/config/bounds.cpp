#include "experiments/config/bounds.h"

#include <ATen/ATen.h>

#include <cmath>

#include "dingo/data/text.h"

namespace dingo {
namespace {

at::Tensor read_limits(const Node& node, double unlimited) {
  if (node.is(Node::Kind::list) && !node.items.empty()) {
    std::vector<at::Tensor> parts;
    for (const Node& item : node.items) {
      parts.push_back(read_limits(item, unlimited));
      if (parts.back().sizes() != parts[0].sizes()) {
        item.refuse("the lists within a bound must have one length");
      }
    }
    return at::stack(parts);
  }
  std::string word = lower_case(node.value);
  if (word.ends_with(".inf")) {
    word.erase(word.size() - 4, 1);
  }
  const std::optional<double> number = node.is(Node::Kind::null) ? unlimited : parse_number(word);
  if (!number || std::isnan(*number)) {
    node.refuse(
        text("a bound must be a number, null or a list of those, not ", shown(node.brief())));
  }
  return at::scalar_tensor(number.value_or(0), at::kDouble);
}

Bound read_bound(const Node& pair, const std::string& parameter) {
  if (!pair.is(Node::Kind::list) || pair.items.size() != 2) {
    pair.refuse(text("bounds must be [lower, upper], such as [0, null], or a map of those by ",
                     "parameter, not ", shown(pair.brief())));
  }
  return {read_limits(pair.items[0], -INFINITY), read_limits(pair.items[1], INFINITY), parameter};
}

/// A dotted key, such as 0.weight, may have become maps within maps.
void read_bounds(const Node& node, const std::string& name, std::vector<Bound>& bounds) {
  if (node.is(Node::Kind::map)) {
    for (const Node& item : node.items) {
      read_bounds(item, name.empty() ? item.key : text(name, ".", item.key), bounds);
    }
  } else if (!node.is(Node::Kind::null)) {
    bounds.push_back(read_bound(node, name));
  }
}

}  // namespace

Node finish_with_bounds(Reader& reader, ObjectiveOptions& objective) {
  const Node* bounds = reader.take("bounds");
  Node filled = reader.finish();
  if (bounds != nullptr) {
    read_bounds(*bounds, "", objective.bounds);
    filled.set("bounds", *bounds);
  }
  return filled;
}

void describe_bounds(OptionVisitor& visitor) {
  std::string none;
  visitor.string("bounds", none,
                 "[lower, upper] for all the weights, or a map of those by parameter; each side is "
                 "a number, null or a list");
}

}  // namespace dingo
