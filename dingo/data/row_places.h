#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "dingo/data/dataset.h"

namespace dingo {

/// Notes that this row of the file, counted from 0, is on this line. Rows must come in order.
void note_line(RowSource& source, std::int64_t row, std::int64_t line);

/// Where the label of a row of the data's training or test table was read: "FILE:LINE", or
/// "FILE: row N", from 1, if the file has no lines.
std::string place_of_row(const Dataset& data, const Table& table, std::size_t row);

/// The number of rows in the training files, with those that were left out or held out.
std::int64_t rows_read(const Dataset& data);

}  // namespace dingo
