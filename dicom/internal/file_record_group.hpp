#pragma once

#include <string_view>

namespace datacache::dicom {

/// The group that holds a record for each file that was opened. Its items are named by the files' paths.
inline constexpr std::string_view file_record_group = "dicom-files";

}  // namespace datacache::dicom
