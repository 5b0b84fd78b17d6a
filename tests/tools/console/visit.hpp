#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include <datacache/console.hpp>

#include "tests/support/catch.hpp"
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

/// It fades after a few seconds, and keeps its text.
inline void await_toast(Browser& browser, const std::string& part) {
    browser.await("document.getElementById('toast').textContent.includes('" + part + "')");
}

/// Checks that the page had no faults, and closes it, so that it asks nothing of a port that is given up.
inline void leave(Browser& browser) {
    const std::vector<std::string> faults = browser.faults();
    CAPTURE(faults);
    CHECK(faults.empty());
    browser.open("about:blank");
}

}  // namespace datacache::testing
