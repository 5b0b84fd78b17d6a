#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <string>
#include <thread>

#include <datacache/export.hpp>

namespace datacache::platform {

[[nodiscard]] std::string host_name();
[[nodiscard]] std::int64_t process_id() noexcept;

/// Makes `fork_count` count from now on. Calling it again does nothing. The C library removes the handler
/// when this code is unloaded. Throws Error (out_of_memory) if the system refuses.
DATACACHE_API void watch_forks();

/// Incremented in the child of each fork, so an object that sees another value than at its creation has been
/// inherited. It changes only while the process has one thread, so a relaxed load is enough.
DATACACHE_API extern std::atomic<std::uint32_t> fork_count;

/// The cores that the affinity mask and the cgroups' CPU quota allow, and at least 1. It reads several files.
[[nodiscard]] DATACACHE_API unsigned usable_cores() noexcept;

/// Starts a named thread with asynchronous signals blocked, so that the host's handlers never run on it.
/// Throws Error (out_of_memory) if the system refuses.
/// Exported for the components.
[[nodiscard]] DATACACHE_API std::thread start_thread(const char* name, std::function<void()> body);

/// Asks that this thread, when it is woken, does not take the core from the thread that woke it. It keeps its
/// share of the processor. A policy that the host has chosen is left alone.
void yield_to_wakers() noexcept;

}  // namespace datacache::platform
