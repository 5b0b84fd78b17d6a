#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include <datacache/datacache.hpp>

#include "tools/src/console/groups.hpp"
#include "tools/src/console/master.hpp"
#include "tools/src/console/message.hpp"

// /metrics and what is under /api/. docs/console.md describes each call.

namespace datacache::web {

/// What the calls work on.
struct Subject {
    DataCache& cache;
    std::unique_ptr<Master> master;  ///< May be null.
    std::map<std::string, std::string> origins;

    /// Tells this console from an earlier one at the same address.
    std::string started = std::to_string(std::chrono::system_clock::now().time_since_epoch().count());

    /// Held while listing, which reads the disk, and guards `groups`.
    std::mutex listing{};
    GroupList groups{};
};

/// "GET" or "POST"; empty if there is no such call.
[[nodiscard]] std::string_view method_of_call(std::string_view path) noexcept;

/// Makes a call that exists, with the JSON in `body` as its arguments. A failure is a reply too.
[[nodiscard]] Reply call(Subject& subject, std::string_view path, const std::string& body);

/// {"error": code, "message": message}
[[nodiscard]] Reply failure(int status, std::string_view code, std::string_view message);

}  // namespace datacache::web
