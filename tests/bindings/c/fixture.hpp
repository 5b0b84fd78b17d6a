#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include <datacache/datacache.h>

#include "tests/support/catch.hpp"

namespace datacache::testing {

using Pixels = std::vector<std::int16_t>;

template <class Struct>
Struct sized() {
    Struct value{};
    value.struct_size = sizeof value;
    return value;
}

inline datacache_options small_options(const char* directory = nullptr) {
    auto options = sized<datacache_options>();
    options.flags = DATACACHE_IGNORE_PRESSURE;
    options.memory_limit = 8 << 20;
    options.allocation_timeout_ms = -1;
    options.directory = directory;
    return options;
}

/// An open cache that stands for its handle. A test may close it itself.
class CCache {
public:
    explicit CCache(const datacache_options& options = small_options()) {
        REQUIRE(datacache_open(&options, &handle_) == DATACACHE_OK);
    }
    ~CCache() { datacache_close(handle_); }

    CCache(const CCache&) = delete;
    CCache& operator=(const CCache&) = delete;

    operator datacache_cache() const noexcept { return handle_; }

    void put(const datacache_id& id, const Pixels& pixels,
             const datacache_item_options* options = nullptr) const {
        REQUIRE(datacache_put(handle_, &id, DATACACHE_INT16, pixels.data(), pixels.size(), options) ==
                DATACACHE_OK);
    }

    [[nodiscard]] datacache_pin pin(const datacache_id& id) const {
        datacache_pin pin = 0;
        REQUIRE(datacache_get(handle_, &id, DATACACHE_INT16, &pin) == DATACACHE_OK);
        return pin;
    }

    [[nodiscard]] datacache_buffer alloc(std::uint64_t count) const {
        datacache_buffer buffer = 0;
        void* data = nullptr;
        REQUIRE(datacache_alloc(handle_, DATACACHE_INT16, count, &buffer, &data) == DATACACHE_OK);
        return buffer;
    }

    [[nodiscard]] datacache_stats stats() const {
        auto stats = sized<datacache_stats>();
        REQUIRE(datacache_get_stats(handle_, &stats) == DATACACHE_OK);
        return stats;
    }

private:
    datacache_cache handle_ = 0;
};

/// Copies the pixels out, and releases the pin.
inline Pixels take_pixels(datacache_pin pin) {
    const void* data = nullptr;
    std::uint64_t count = 0;
    REQUIRE(datacache_pin_data(pin, &data, &count) == DATACACHE_OK);

    const auto* const first = static_cast<const std::int16_t*>(data);
    Pixels pixels(first, first + count);
    REQUIRE(datacache_pin_release(pin) == DATACACHE_OK);
    return pixels;
}

inline bool error_mentions(const std::string& words) {
    return std::string{datacache_error_message()}.find(words) != std::string::npos;
}

}  // namespace datacache::testing
