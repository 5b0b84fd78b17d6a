#include <malloc.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include <datacache/eviction.hpp>

#include "tests/memcache/eviction/model_cache.hpp"
#include "tests/support/catch.hpp"

extern "C" __attribute__((weak)) std::size_t __sanitizer_get_current_allocated_bytes();

namespace datacache::testing {
namespace {

using Keys = ModelCache::Keys;
constexpr std::size_t item_bytes = ModelCache::item_bytes;

Keys operator+(Keys first, const Keys& second) {
    first.insert(first.end(), second.begin(), second.end());
    return first;
}

Keys loop(std::uint64_t length, std::uint64_t passes, std::uint64_t first_key = 0) {
    Keys keys;
    for (std::uint64_t step = 0; step < length * passes; ++step) {
        keys.push_back(first_key + step % length);
    }
    return keys;
}

Keys zigzag(std::uint64_t length, std::uint64_t passes) {
    Keys keys;
    for (std::uint64_t step = 0; step < length * passes; ++step) {
        keys.push_back(step / length % 2 == 0 ? step % length : length - step % length);
    }
    return keys;
}

/// Key k comes up in proportion to about 1/k.
Keys zipf(double key_count, std::size_t requests) {
    std::mt19937 random{1};
    Keys keys(requests);
    for (std::uint64_t& key : keys) {
        key = static_cast<std::uint64_t>(std::pow(key_count, static_cast<double>(random()) / 0x1p32));
    }
    return keys;
}

std::size_t hits(ModelCache& cache, const Keys& keys, std::size_t capacity) {
    std::size_t count = 0;
    for (const std::uint64_t key : keys) {
        count += cache.request(key, capacity * item_bytes) ? 1U : 0U;
    }
    return count;
}

std::size_t hits(Eviction eviction, const Keys& keys, std::size_t capacity) {
    ModelCache cache{eviction};
    return hits(cache, keys, capacity);
}

/// What the allocator has handed out, whichever allocator this build has.
std::size_t heap_bytes() {
    if (__sanitizer_get_current_allocated_bytes != nullptr) {
        return __sanitizer_get_current_allocated_bytes();
    }
    const struct mallinfo2 info = ::mallinfo2();
    return info.uordblks + info.hblkhd;
}

TEST_CASE("adaptive keeps a cache's worth of a loop from the second pass on") {
    const std::size_t capacity = GENERATE(2U, 3U, 10U, 60U, 300U);
    const Keys keys = loop(capacity * GENERATE(2U, 20U), 4);

    CHECK(hits(Eviction::lru, keys, capacity) == 0);
    CHECK(hits(Eviction::adaptive, keys, capacity) >= 3 * (capacity - 1 - capacity / 100));
}

TEST_CASE("adaptive loses only the first turn of a zigzag to lru") {
    const std::size_t capacity = GENERATE(10U, 60U, 300U);
    const Keys keys = zigzag(4 * capacity, 10);

    CHECK(hits(Eviction::adaptive, keys, capacity) >= hits(Eviction::lru, keys, capacity) - capacity);
}

TEST_CASE("adaptive follows a viewer from loop to zigzag and back") {
    ModelCache cache{Eviction::adaptive};
    for (int round = 0; round < 3; ++round) {
        hits(cache, loop(400, 3), 100);
        CHECK(hits(cache, loop(400, 5), 100) >= 5 * 97);

        hits(cache, zigzag(400, 4), 100);
        CHECK(hits(cache, zigzag(400, 6), 100) >= 6 * 97);
    }
}

TEST_CASE("adaptive keeps its part of a loop when the viewer steps back a little") {
    const Keys pass = loop(200, 1) + loop(20, 1, 180) + loop(200, 1, 200);
    ModelCache cache{Eviction::adaptive};
    hits(cache, pass + pass + pass, 100);

    CHECK(hits(cache, pass + pass, 100) >= 2 * 90);
}

TEST_CASE("adaptive lets go of one study's loop for the next") {
    const std::uint64_t length = GENERATE(90U, 400U, 1500U);
    ModelCache cache{Eviction::adaptive};
    hits(cache, loop(length, 4), 100);
    hits(cache, loop(length, 2, length), 100);

    CHECK(hits(cache, loop(length, 2, length), 100) >= 2 * 90);
}

TEST_CASE("adaptive does not take a frame that is asked for twice for a popular one") {
    Keys keys;
    for (const std::uint64_t key : loop(400, 5)) {
        keys.insert(keys.end(), {key, key});
    }
    CHECK(hits(Eviction::adaptive, keys, 100) >= 5 * 400 + 4 * 97);
}

TEST_CASE("adaptive beats lru on popular items, and keeps them through a scan") {
    const std::size_t capacity = GENERATE(10U, 200U);
    const Keys keys = zipf(5000, 10'000);
    ModelCache cache{Eviction::adaptive};
    CHECK(hits(cache, keys, capacity) > hits(Eviction::lru, keys, capacity));

    hits(cache, loop(2000, 1, 10'000), capacity);
    CHECK(cache.holds(1));
    CHECK(cache.holds(2));
}

TEST_CASE("adaptive keeps most of its budget useful on a loop of mixed sizes") {
    constexpr std::size_t limit_bytes = 200'000;
    const auto size_of = [](std::uint64_t key) -> std::size_t {
        return key % 7 == 0 ? 16'000 : 50 + static_cast<std::size_t>(key);
    };

    ModelCache cache{Eviction::adaptive};
    std::size_t hit_bytes = 0;
    for (const std::uint64_t key : loop(400, 11)) {
        hit_bytes += cache.request(key, limit_bytes, size_of(key)) ? size_of(key) : 0;
    }
    CHECK(hit_bytes >= 10 * limit_bytes * 8 / 10);
}

TEST_CASE("adaptive follows a budget that shrinks, grows and is emptied") {
    ModelCache cache{Eviction::adaptive};
    for (const std::size_t capacity : {200U, 50U, 300U}) {
        hits(cache, loop(500, 4), capacity);
        CHECK(hits(cache, loop(500, 2), capacity) >= 2 * capacity * 95 / 100);
    }

    cache.evict_all();
    hits(cache, loop(500, 3), 100);
    CHECK(hits(cache, loop(500, 2), 100) >= 2 * 95);
}

TEST_CASE("adaptive keeps what is read ahead, and still gains on loops and zigzags") {
    constexpr std::size_t capacity = 60;
    constexpr std::size_t ahead = 16;
    const Keys keys = GENERATE(loop(275, 12), zigzag(275, 12));

    ModelCache cache{Eviction::adaptive};
    std::size_t reads = 0;
    std::size_t wasted = 0;
    for (std::size_t step = 0; step < keys.size(); ++step) {
        for (std::size_t next = step; next < std::min(step + ahead, keys.size()); ++next) {
            if (!cache.holds(keys[next])) {
                wasted += cache.size() == capacity && cache.evict()->prefetched ? 1U : 0U;
                cache.add(keys[next], item_bytes, /*prefetched=*/true);
                ++reads;
            }
        }
        cache.request(keys[step], capacity * item_bytes);
    }

    CHECK(wasted == 0);
    CHECK(reads <= keys.size() - 10 * (capacity - ahead));
}

TEST_CASE("adaptive in time gives up what was read ahead in vain") {
    ModelCache cache{Eviction::adaptive};
    for (const std::uint64_t key : loop(90, 1, 1000)) {
        cache.add(key, item_bytes, /*prefetched=*/true);
    }

    hits(cache, loop(80, 6), 100);
    CHECK(hits(cache, loop(80, 1), 100) == 80);
}

TEST_CASE("adaptive grows and shrinks its tables a little at a time") {
    std::vector<EvictionEntry> entries(10'000);
    const std::unique_ptr<EvictionPolicy> policy = make_eviction_policy(Eviction::adaptive);

    std::size_t last_bytes = heap_bytes();
    std::size_t largest_step = 0;
    const auto measure = [&] {
        const std::size_t bytes = heap_bytes();
        largest_step = std::max(largest_step, std::max(bytes, last_bytes) - std::min(bytes, last_bytes));
        last_bytes = bytes;
    };
    for (std::size_t key = 0; key < entries.size(); ++key) {
        entries[key] = {.key = key, .bytes = item_bytes};
        policy->on_add(entries[key]);
        measure();
    }
    while (policy->evict() != nullptr) {
        measure();
    }
    CHECK(largest_step <= 64U << 10U);
}

TEST_CASE("adaptive allocates no more than it declares, as entries come and go") {
    constexpr std::size_t capacity = 4000;
    constexpr std::size_t fixed_bytes = 16 << 10;  // The smallest tables, and what the allocator keeps back.
    std::vector<EvictionEntry> entries(capacity);
    const std::unique_ptr<EvictionPolicy> policy = make_eviction_policy(Eviction::adaptive);
    const std::size_t heap_before = heap_bytes();

    std::size_t most_bytes = 0;
    bool within_declared = true;
    const auto measure = [&](std::size_t held) {
        const std::size_t bytes = std::max(heap_bytes(), heap_before) - heap_before;
        most_bytes = std::max(most_bytes, bytes);
        within_declared = within_declared && bytes <= held * policy->bytes_per_entry() + fixed_bytes;
    };

    // Small entries first, so that the shadows have room for many more keys than the cache ends up with.
    for (std::size_t key = 0; key < 6 * capacity; ++key) {
        EvictionEntry& entry = key < capacity ? entries[key] : *policy->evict();
        entry = {.key = key, .bytes = key < 3 * capacity ? 10U : 1000U};
        policy->on_add(entry);
        if (key % 100 == 0) {
            measure(std::min(key + 1, capacity));
        }
    }
    for (std::size_t held = capacity; policy->evict() != nullptr;) {
        if (--held % 100 == 0) {
            measure(held);
        }
    }

    CHECK(within_declared);
    CHECK(most_bytes > capacity * policy->bytes_per_entry() / 2);
}

}  // namespace
}  // namespace datacache::testing
