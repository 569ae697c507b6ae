#pragma once

#include <string>
#include <vector>

#include "experiments/document/node.h"

namespace dingo {

/// One choice of values from a sweep or a tuning.
struct GridPoint {
  std::string name;          ///< For example "cluster.workers=8"; empty if nothing varies.
  std::vector<Node> values;  ///< Each with its dotted key.
  std::string folder =
      {};  ///< As `name`, but a value that looks like a path has only its last part.
};

/// From a map of lists, every combination; from a list of maps, those points; from nothing, one
/// point without values. A point's name has as few of its keys as tell it from the others.
std::vector<GridPoint> grid_points(const Node* grid);

}  // namespace dingo
