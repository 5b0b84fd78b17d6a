#include <array>
#include <random>
#include <set>

#include <datacache/eviction.hpp>

#include "tests/memcache/eviction/model_cache.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

using Keys = ModelCache::Keys;

ModelCache holding(Eviction eviction, const Keys& keys) {
    ModelCache cache{eviction};
    for (const std::uint64_t key : keys) {
        cache.add(key);
    }
    return cache;
}

Eviction each_evicting_policy() {
    return GENERATE(Eviction::lru, Eviction::fifo, Eviction::lfu, Eviction::size, Eviction::adaptive);
}

TEST_CASE("lru evicts in the order of latest use") {
    ModelCache cache = holding(Eviction::lru, {1, 2, 3, 4});
    cache.hit(2, 9);
    cache.hit(1);
    cache.hit(1);
    CHECK(cache.evict_all() == Keys{3, 4, 2, 1});
}

TEST_CASE("fifo evicts in the order of arrival") {
    ModelCache cache = holding(Eviction::fifo, {1, 2, 3, 4});
    cache.hit(1, 9);
    CHECK(cache.evict_all() == Keys{1, 2, 3, 4});
}

TEST_CASE("lfu evicts the least used, and of those the least recent") {
    ModelCache cache = holding(Eviction::lfu, {1, 2, 3, 4});
    cache.hit(1, 5);
    cache.hit(3);
    cache.hit(2);
    CHECK(cache.evict_all() == Keys{4, 3, 2, 1});
}

TEST_CASE("lfu ages out what was once popular") {
    constexpr std::size_t limit_bytes = 3 * ModelCache::item_bytes;
    ModelCache cache = holding(Eviction::lfu, {0});
    cache.hit(0, 20);

    for (std::uint64_t key = 1; key <= 20; ++key) {
        cache.request(key, limit_bytes);
    }
    CHECK(cache.holds(0));

    for (std::uint64_t key = 21; key <= 60; ++key) {
        cache.request(key, limit_bytes);
    }
    CHECK_FALSE(cache.holds(0));
}

TEST_CASE("lfu does not count reading ahead as a use") {
    ModelCache cache{Eviction::lfu};
    cache.add(1, 10, /*prefetched=*/true);
    cache.hit(1);
    cache.add(2);
    CHECK(cache.evict_all() == Keys{1, 2});
}

TEST_CASE("size evicts the largest, and of those the least recent") {
    ModelCache cache{Eviction::size};
    cache.add(1, 0);
    cache.add(2, 500);
    cache.add(3, 500);
    cache.add(4, 9000);
    cache.hit(2);
    cache.hit(4);
    CHECK(cache.evict_all() == Keys{4, 3, 2, 1});
}

TEST_CASE("none names no victim") {
    CHECK(holding(Eviction::none, {1, 2}).evict_all().empty());
}

TEST_CASE("an unknown policy is refused") {
    CHECK_ERROR(invalid_argument, make_eviction_policy(static_cast<Eviction>(99)));
}

TEST_CASE("entries that share a hash stay distinct") {
    const std::unique_ptr<EvictionPolicy> policy = make_eviction_policy(each_evicting_policy());
    std::array<EvictionEntry, 3> entries{};
    for (EvictionEntry& entry : entries) {
        entry.key = 7;
        policy->on_add(entry);
    }
    policy->on_hit(entries[0], 1);
    policy->on_remove(entries[1]);

    const std::set<EvictionEntry*> victims{policy->evict(), policy->evict()};
    CHECK(victims == std::set{&entries[0], &entries[2]});
    CHECK(policy->evict() == nullptr);
}

TEST_CASE("after any operations, a policy gives up exactly what it was given") {
    const Eviction eviction = each_evicting_policy();
    INFO(to_string(eviction));

    ModelCache cache{eviction};
    std::mt19937 random{1};
    for (int round = 0; round < 20; ++round) {
        const std::uint64_t key_count = 2 + random() % 300;
        for (int step = 0; step < 2000; ++step) {
            const std::uint64_t key = random() % key_count;
            const auto choice = random() % 10;
            if (choice < 3) {
                cache.evict();
            } else if (!cache.holds(key)) {
                cache.add(key, (std::size_t{1} << random() % 20) - 1, /*prefetched=*/choice == 3);
            } else if (choice == 3) {
                cache.remove(key);
            } else {
                cache.hit(key, static_cast<std::uint32_t>(1 + random() % 3));
            }
        }

        const std::size_t held = cache.size();
        REQUIRE(cache.evict_all().size() == held);
    }
}

}  // namespace
}  // namespace datacache::testing
