#pragma once

#include <filesystem>

#include <datacache/console.hpp>

#include "tests/support/temp_directory.hpp"
#include "tests/tools/console/browser.hpp"

#ifdef DATACACHE_HAS_REDIS
#include "tests/remote/redis/redis_server.hpp"
#endif

namespace datacache::testing {

/// What a visit to the page needs besides its cache. It forks, so make it first.
struct Visit {
    explicit Visit(const std::filesystem::path& chromium) : browser{chromium} {}

    Browser browser;
    TempDirectory directory;
#ifdef DATACACHE_HAS_REDIS
    RedisServer master;
    ConsoleOptions options{.master = master.url()};
#else
    ConsoleOptions options;
#endif
};

}  // namespace datacache::testing
