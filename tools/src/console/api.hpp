#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include <datacache/datacache.hpp>

#include "tools/src/console/master.hpp"
#include "tools/src/console/message.hpp"

// /metrics and what is under /api/. docs/console.md describes each call.

namespace datacache::web {

/// What the calls work on.
struct Subject {
    DataCache& cache;
    std::unique_ptr<Master> master;  ///< May be null.
    std::map<std::string, std::string> origins;

    /// Held while listing. A listing lies outside the cache's budget, so there is one at a time.
    std::mutex listing{};
};

/// "GET" or "POST"; empty if there is no such call.
[[nodiscard]] std::string_view method_of_call(std::string_view path) noexcept;

/// Makes a call that exists, with the JSON in `body` as its arguments. A failure is a reply too.
[[nodiscard]] Reply call(Subject& subject, std::string_view path, const std::string& body);

/// {"error": code, "message": message}
[[nodiscard]] Reply failure(int status, std::string_view code, std::string_view message);

}  // namespace datacache::web
