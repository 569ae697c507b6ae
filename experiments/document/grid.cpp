#include "experiments/document/grid.h"

#include <algorithm>
#include <set>

#include "dingo/core/error.h"
#include "dingo/core/names.h"
#include "dingo/data/text.h"

namespace dingo {
namespace {

constexpr std::size_t most_points = 1000;

void require_few_points(std::size_t count, const Node& grid) {
  if (count > most_points) {
    grid.refuse(text(grid.key, " exceeds the limit of ", most_points, " points"));
  }
}

/// `{cluster: {workers: [8]}}` means the same as `{cluster.workers: [8]}`.
void collect_axes(const Node& map, const std::string& prefix, std::vector<Node>& axes) {
  for (const Node& entry : map.items) {
    if (entry.is(Node::Kind::map)) {
      collect_axes(entry, prefix + entry.key + ".", axes);
    } else if (entry.is(Node::Kind::list) && !entry.items.empty()) {
      axes.emplace_back(entry).key = prefix + entry.key;
    } else {
      entry.refuse(
          text(prefix, entry.key, " needs a list of values to try, not ", shown(entry.brief())));
    }
  }
}

std::vector<GridPoint> combinations(const Node& grid) {
  std::vector<Node> axes;
  collect_axes(grid, "", axes);
  std::vector<GridPoint> points(1);
  for (const Node& axis : axes) {
    require_few_points(points.size() * axis.items.size(), grid);
    std::vector<GridPoint> extended;
    for (const GridPoint& point : points) {
      for (const Node& value : axis.items) {
        extended.emplace_back(point).values.emplace_back(value).key = axis.key;
      }
    }
    points = extended;
  }
  return points;
}

/// The same whether a path in it is relative or, as in a stored config, whole. It keeps its last
/// `depth` parts.
std::string short_value(const Node& value, std::size_t depth) {
  if (const Node* name = value.find("name")) {
    return name->value;
  }
  if (!value.is(Node::Kind::scalar)) {
    std::vector<std::string> parts(value.items.size());
    std::ranges::transform(value.items, parts.begin(),
                           [&](const Node& item) { return short_value(item, depth); });
    return value.is(Node::Kind::null) ? "null" : join(parts, "+");
  }
  const std::filesystem::path path = value.value;
  const std::filesystem::path whole = path.has_filename() ? path : path.parent_path();
  std::vector<std::string> parts(whole.begin(), whole.end());
  std::erase(parts, "/");
  return join({parts.end() - static_cast<std::int64_t>(std::min(depth, parts.size())), parts.end()},
              "/");
}

/// Names the points by their first `keys` values, and says whether the names differ.
bool name_points(std::vector<GridPoint>& points, std::size_t keys, std::size_t depth) {
  std::set<std::string> names;
  for (GridPoint& point : points) {
    std::vector<std::string> parts;
    for (std::size_t k = 0; k < std::min(keys, point.values.size()); ++k) {
      parts.push_back(point.values[k].key + "=" + short_value(point.values[k], depth));
    }
    point.name = join(parts);
    names.insert(point.name);
  }
  return names.size() == points.size() && !names.contains("");
}

/// The same with as few keys as it takes.
bool tell_apart(std::vector<GridPoint>& points, bool all_keys, std::size_t depth) {
  std::size_t longest = 0;
  for (const GridPoint& point : points) {
    longest = std::max(longest, point.values.size());
  }
  for (std::size_t keys = all_keys ? longest : 1; keys <= longest; ++keys) {
    if (name_points(points, keys, depth)) {
      return true;
    }
  }
  for (std::size_t k = 0; k < points.size() && points.size() > 1; ++k) {
    points[k].name += text(points[k].name.empty() ? "" : ", ", "point=", k + 1);
  }
  return false;
}

}  // namespace

std::vector<GridPoint> grid_points(const Node* grid) {
  if (grid == nullptr || (!grid->is(Node::Kind::scalar) && grid->items.empty())) {
    return {GridPoint{}};
  }
  std::vector<GridPoint> points;
  if (grid->is(Node::Kind::map)) {
    points = combinations(*grid);
  } else {
    require_few_points(grid->items.size(), *grid);
    for (const Node& point : grid->is(Node::Kind::list) ? grid->items : std::vector{*grid}) {
      if (!point.is(Node::Kind::map)) {
        point.refuse(text(grid->key, " must be {KEY: [VALUE, ...]} or a list of {KEY: VALUE}"));
      }
      points.push_back({"", point.items});
    }
  }
  constexpr std::size_t deepest = 8;
  bool distinct = tell_apart(points, grid->is(Node::Kind::map), 1);
  for (GridPoint& point : points) {
    point.folder = point.name;
  }
  for (std::size_t depth = 2; !distinct && depth <= deepest; ++depth) {
    distinct = tell_apart(points, grid->is(Node::Kind::map), depth);
  }
  for (GridPoint& point : points) {
    point.name = distinct ? point.name : point.folder;
  }
  return points;
}

}  // namespace dingo
