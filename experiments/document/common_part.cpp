#include "experiments/document/common_part.h"

#include <algorithm>
#include <utility>

#include "experiments/document/edit.h"

namespace dingo {

Node common_part(const std::vector<const Node*>& filled, const Node* given) {
  const Node& first = *filled[0];
  const auto all = [&](const auto& holds) { return std::ranges::all_of(filled, holds); };
  if (all([&](const Node* node) { return node->brief() == first.brief(); })) {
    return first;
  }
  if (all([](const Node* node) { return node->is(Node::Kind::map); })) {
    Node common = Node::of(Node::Kind::map);
    for (const Node& entry : first.items) {
      std::vector<const Node*> entries(filled.size());
      std::ranges::transform(filled, entries.begin(),
                             [&](auto* map) { return map->find(entry.key); });
      if (std::ranges::count(entries, nullptr) == 0) {
        Node part = common_part(entries, given != nullptr ? given->find(entry.key) : nullptr);
        if (!part.is(Node::Kind::null) || entry.is(Node::Kind::null)) {
          common.set(entry.key, std::move(part));
        }
      }
    }
    for (const Node& entry : given != nullptr ? given->items : std::vector<Node>()) {
      if (common.find(entry.key) == nullptr) {
        common.items.push_back(entry);
      }
    }
    return common;
  }
  Node common = given != nullptr ? *given : Node();
  const bool same_methods =
      common.key == "methods" && all([&](const Node* node) {
        return std::ranges::equal(node->items, common.items, {}, label_of, label_of);
      });
  for (std::size_t k = 0; same_methods && k < common.items.size(); ++k) {
    std::vector<const Node*> entries(filled.size());
    std::ranges::transform(filled, entries.begin(), [&](auto* list) { return &list->items[k]; });
    common.items[k] = common_part(entries, &common.items[k]);
  }
  return common;
}

}  // namespace dingo
