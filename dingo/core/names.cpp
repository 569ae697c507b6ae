#include "dingo/core/names.h"

#include <algorithm>
#include <functional>
#include <iterator>
#include <numeric>
#include <utility>

namespace dingo {
namespace {

/// A swap of two neighbours counts as one edit.
std::size_t edit_distance(const std::string& a, const std::string& b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<std::size_t> above = row;
  for (std::size_t i = 1; i <= a.size(); ++i) {
    const std::vector<std::size_t> two_above = std::exchange(above, row);
    row[0] = i;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      row[j] =
          std::min({above[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1), above[j] + 1, row[j - 1] + 1});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        row[j] = std::min(row[j], two_above[j - 2] + 1);
      }
    }
  }
  return row.back();
}

}  // namespace

std::string lower_case(std::string_view word) {
  std::string lower(word);
  for (char& c : lower) {
    c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  }
  return lower;
}

std::string join(const std::vector<std::string>& names, const std::string& separator) {
  std::string joined;
  for (std::size_t i = 0; i < names.size(); ++i) {
    joined += (i == 0 ? "" : separator) + names[i];
  }
  return joined;
}

std::string nearest_name(const std::string& wrong, const std::vector<std::string>& names) {
  const auto nearest = std::ranges::min_element(names, {}, [&](const std::string& name) {
    return std::pair(edit_distance(lower_case(wrong), lower_case(name)),
                     edit_distance(wrong, name));
  });
  return nearest == names.end() ? "" : *nearest;
}

bool is_near(const std::string& wrong, const std::string& name) {
  const std::string a = lower_case(wrong);
  const std::string b = lower_case(name);
  const bool part =
      std::min(a.size(), b.size()) >= 3 && (a.find(b) != a.npos || b.find(a) != b.npos);
  return part || 3 * edit_distance(a, b) <= std::max(a.size(), b.size());
}

std::string suggestion(const std::string& wrong, const std::vector<std::string>& names) {
  constexpr std::size_t most = 40;
  std::vector<std::string> near;
  std::ranges::copy_if(names, std::back_inserter(near), std::bind_front(is_near, wrong));
  if (!near.empty()) {
    return "; did you mean '" + nearest_name(wrong, near) + "'?";
  }
  std::vector<std::string> listed = names;
  std::erase(listed, "");
  if (listed.size() > most) {
    listed.resize(most);
    listed.emplace_back("and more");
  }
  return listed.empty() ? "" : "; the choices are " + join(listed);
}

}  // namespace dingo
