#pragma once

#include <chrono>
#include <cstring>
#include <string>

#include "tests/memcache/fixtures.hpp"
#include "tests/support/fake_clock.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {

/// A directory with a clock that the test moves. The test runs for each layout, with and without a key.
struct Setting {
    Setting() {
        options.layout = GENERATE(Layout::distinct, Layout::common, Layout::blocked);
        options.cipher = GENERATE(false, true) ? test_keys().back() : nullptr;
        options.blocked_file_size = 4 * mib;
        options.clock = clock;
    }

    Disk disk;
    std::shared_ptr<FakeClock> clock = std::make_shared<FakeClock>();
    Options options = disk.options();
};

/// Adds an item that begins and ends with `text`, and has it as its metadata too.
inline void add_marked(DataCache& cache, const CacheId& id, const std::string& text, std::size_t bytes,
                       std::optional<std::chrono::milliseconds> expiry = {}) {
    Owned<Bytes> array = make(cache, bytes, static_cast<std::uint32_t>(id.hash()));
    std::memcpy(array.data(), text.data(), text.size());
    std::memcpy(array.data() + bytes - text.size(), text.data(), text.size());
    cache.add_persistent(id, std::move(array), {.expiry = expiry, .metadata = text});
}

}  // namespace datacache::testing
