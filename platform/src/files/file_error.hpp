#pragma once

#include <string_view>

#include <datacache/error.hpp>

namespace datacache::platform {

/// The Error for an errno value: "cannot <action> <path>: <cause>".
[[nodiscard]] Error file_error(int error_number, std::string_view action, std::string_view path);

}  // namespace datacache::platform
