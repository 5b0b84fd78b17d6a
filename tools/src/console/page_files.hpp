#pragma once

#include <string_view>

namespace datacache::web {

/// The text of the file with this name in page/, which is built in; empty if there is none.
[[nodiscard]] std::string_view page_file(std::string_view name) noexcept;

}  // namespace datacache::web
