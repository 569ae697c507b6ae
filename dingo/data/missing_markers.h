#pragma once

#include <string>
#include <vector>

namespace dingo {

/// The words of `data.missing_markers`. The usual ones match in any case. The user's own match as
/// they are spelt or, if they are numbers, by value.
class MissingMarkers {
 public:
  explicit MissingMarkers(const std::vector<std::string>& words);

  bool usual() const { return usual_; }
  bool contains(const std::string& cell, char decimal) const;

 private:
  bool usual_;
  std::vector<std::string> words_;
  std::vector<double> numbers_;
};

}  // namespace dingo
