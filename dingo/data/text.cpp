#include "dingo/data/text.h"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdlib>
#include <utility>

#include "dingo/core/error.h"

namespace dingo {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view utf8_mark = "\xef\xbb\xbf";

std::optional<std::string> to_utf8(std::string& bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    return std::nullopt;
  }
  std::string result;
  std::array<char, 4096> piece{};
  char* in = bytes.data();
  std::size_t left = bytes.size();
  for (std::size_t before = 0; left > 0 && left != before;) {
    before = left;
    char* out = piece.data();
    std::size_t room = piece.size();
    iconv(converter, &in, &left, &out, &room);
    result.append(piece.data(), out);
  }
  iconv_close(converter);
  return left == 0 ? std::optional(std::move(result)) : std::nullopt;
}

/// Null unless the text has two or four bytes to a character.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) {
    return "UTF-32";
  }
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
    return "UTF-16";
  }
  if (bytes.size() >= 4 && (bytes[0] == 0) != (bytes[1] == 0) &&
      (bytes[0] == 0) == (bytes[2] == 0) && (bytes[1] == 0) == (bytes[3] == 0)) {
    return bytes[0] == 0 ? "UTF-16BE" : "UTF-16LE";
  }
  return nullptr;
}

/// Line by line if need be, since a file that was added to may mix encodings.
std::string narrow_to_utf8(std::string& bytes) {
  if (to_utf8(bytes, "UTF-8")) {
    return bytes;
  }
  std::string result;
  for (std::size_t start = 0, end = 0; start < bytes.size(); start = end) {
    end = std::min(bytes.find('\n', start), bytes.size() - 1) + 1;
    std::string line = bytes.substr(start, end - start);
    std::optional<std::string> converted;
    for (const char* encoding : {"UTF-8", "WINDOWS-1252", "LATIN1"}) {
      converted = converted ? converted : to_utf8(line, encoding);
    }
    result += converted.value_or(line);
  }
  return result;
}

void unify_line_ends(std::string& bytes) {
  std::size_t to = bytes.find('\r');
  if (to == std::string::npos) {
    return;
  }
  for (std::size_t from = to; from < bytes.size(); ++from) {
    // Python's csv module on Windows ends lines with \r\r\n.
    const std::string_view rest = std::string_view(bytes).substr(from);
    if (!rest.starts_with("\r\n") && !rest.starts_with("\r\r\n")) {
      bytes[to++] = rest[0] == '\r' ? '\n' : rest[0];
    }
  }
  bytes.resize(to);
}

}  // namespace

Source decoded(Source source) {
  std::string& bytes = source.bytes;
  if (const char* wide = wide_encoding(bytes)) {
    std::optional<std::string> converted = to_utf8(bytes, wide);
    if (!converted) {
      throw InputError(text(source.name, ": it starts as ", wide, " text but is damaged"));
    }
    bytes = std::move(*converted);
  } else if (std::ranges::any_of(bytes, [](unsigned char c) { return c >= 0x80; })) {
    bytes.erase(0, bytes.starts_with(utf8_mark) ? utf8_mark.size() : 0);
    bytes = narrow_to_utf8(bytes);
  }
  while (bytes.starts_with(utf8_mark)) {
    bytes.erase(0, utf8_mark.size());
  }
  if (bytes.ends_with('\x1a')) {  // The end-of-file mark of DOS.
    bytes.pop_back();
  }
  unify_line_ends(bytes);
  if (const std::size_t zero = bytes.find('\0'); zero != std::string::npos) {
    throw InputError(text(source.name, ":", 1 + std::count(bytes.data(), &bytes[zero], '\n'),
                          ": there is a zero byte, so this is not a text file"));
  }
  return source;
}

std::string_view trimmed(std::string_view word) {
  const auto plain = [](char c) { return c > ' ' && c <= '~'; };
  for (std::size_t before = 0; !word.empty() && word.size() != before;) {
    if (plain(word.front()) && plain(word.back())) {
      break;
    }
    before = word.size();
    for (const auto space : {" "sv, "\t"sv, "\n"sv, "\r"sv, "\xc2\xa0"sv, utf8_mark}) {
      word.remove_prefix(word.starts_with(space) ? space.size() : 0);
      word.remove_suffix(word.ends_with(space) ? space.size() : 0);
    }
  }
  return word;
}

std::string shown(std::string_view word) {
  std::size_t length = std::min<std::size_t>(word.size(), 60);
  while (length > 0 && length < word.size() && (word[length] & 0xc0) == 0x80) {
    --length;
  }
  std::string part(word.substr(0, length));
  std::ranges::replace_if(part, [](unsigned char c) { return c < ' '; }, ' ');
  return "'" + part + (length < word.size() ? "...'" : "'");
}

std::optional<double> parse_number(std::string_view word) {
  double sign = 1;
  for (const auto prefix : {"+"sv, "\xe2\x88\x92"sv}) {  // The second is Unicode's minus.
    if (word.starts_with(prefix) && !word.substr(prefix.size()).starts_with('-')) {
      word.remove_prefix(prefix.size());
      sign = prefix == "+" ? 1 : -1;
      break;
    }
  }
  double value = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), value);
  if (error == std::errc::invalid_argument || end != word.data() + word.size()) {
    return std::nullopt;
  }
  // from_chars does not say whether a number is too large or too small.
  return sign * (error == std::errc() ? value : std::strtod(std::string(word).c_str(), nullptr));
}

std::string number_text(double value) {
  std::array<char, 32> digits{};
  return {digits.data(),
          std::to_chars(digits.begin(), digits.end(), value, std::chars_format::general).ptr};
}

}  // namespace dingo
