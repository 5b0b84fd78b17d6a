#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <thread>

#include <datacache/export.hpp>

namespace datacache::platform {

[[nodiscard]] std::string host_name();
[[nodiscard]] std::int64_t process_id() noexcept;

/// Starts a named thread with asynchronous signals blocked, so that the host's handlers never run on it.
/// Throws Error (out_of_memory) if the system refuses.
/// Exported for the components.
[[nodiscard]] DATACACHE_API std::thread start_thread(const char* name, std::function<void()> body);

}  // namespace datacache::platform
