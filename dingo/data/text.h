#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "dingo/core/names.h"
#include "dingo/data/source.h"

namespace dingo {

/// The text as UTF-8 with \n line ends and no byte-order mark. Takes UTF-8, UTF-16 and UTF-32;
/// anything else is read as Windows-1252. Throws InputError for a binary file.
Source decoded(Source source);

/// Without white space, no-break spaces and byte-order marks at either end.
std::string_view trimmed(std::string_view word);
/// Quoted, shortened and without control characters, for a message.
std::string shown(std::string_view word);

/// The number that all of `word` spells, which may be NaN or infinite.
std::optional<double> parse_number(std::string_view word);
/// The shortest spelling that reads back as the same number.
std::string number_text(double value);

}  // namespace dingo
