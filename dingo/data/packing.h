#pragma once

#include <map>
#include <string>

#include "dingo/data/contents.h"

namespace dingo {

/// The file's contents if it is gzip, bzip2, xz, zstd or a zip of one file, whatever its name says,
/// and otherwise the file. Refuses a web page that was saved in place of the data.
File unpacked(const File& file, double limit = spool_limit());

/// The files in a zip archive, by name.
std::map<std::string, File> zip_members(const File& file);

}  // namespace dingo
