#pragma once

#include <memory>

#include <datacache/console.hpp>

namespace datacache::tools {

/// Starts the console, and prints its URL to standard error. Throws Error (unsupported) in a build without
/// it. The pointer is a shared one so that its holder links in such a build too.
[[nodiscard]] std::shared_ptr<Console> serve_console(DataCache& cache, const ConsoleOptions& options);

}  // namespace datacache::tools
