#include <zlib.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <string>
#include <unordered_map>
#include <vector>

#include <datacache/datacache.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

/// A row of traces/expected.tsv.
struct Expected {
    std::filesystem::path trace;
    std::size_t items = 0;
    std::size_t requests = 0;
    std::size_t lru_hits = 0;
    double lru_percent = 0;
    double lirs_percent = 0;
    double optimal_percent = 0;

    /// How far this many hits fall short of the better of LRU and LIRS.
    [[nodiscard]] double points_behind(std::size_t hits) const {
        return std::max(lru_percent, lirs_percent) -
               100.0 * static_cast<double>(hits) / static_cast<double>(requests);
    }
};

std::vector<Expected> read_expected(const std::filesystem::path& folder) {
    std::ifstream table{folder / "expected.tsv"};
    std::string name;
    std::getline(table, name);

    std::vector<Expected> rows;
    Expected row;
    while (table >> name >> row.items >> row.requests >> row.lru_hits >> row.lru_percent >>
           row.lirs_percent >> row.optimal_percent) {
        row.trace = folder / name;
        rows.push_back(row);
    }
    REQUIRE_FALSE(rows.empty());
    return rows;
}

/// Numbers the keys in order of first appearance.
std::vector<std::uint64_t> read_trace(const Expected& row) {
    const std::unique_ptr<gzFile_s, int (*)(gzFile)> file{::gzopen(row.trace.c_str(), "rb"), ::gzclose};
    REQUIRE(file != nullptr);

    std::vector<std::uint64_t> keys;
    std::unordered_map<std::string, std::uint64_t> numbers;
    std::array<char, 256> line{};
    while (::gzgets(file.get(), line.data(), static_cast<int>(line.size())) != nullptr) {
        std::string key{line.data()};
        key.erase(key.find_last_not_of("\r\n") + 1);
        keys.push_back(numbers.try_emplace(key, numbers.size()).first->second);
    }
    REQUIRE(keys.size() == row.requests);
    return keys;
}

std::size_t hits_in_real_cache(Eviction eviction, const std::vector<std::uint64_t>& keys, std::size_t items) {
    DataCache cache{
        {.memory_limit = 64 << 20, .max_items = items, .watch_pressure = false, .eviction = eviction}};
    std::size_t hits = 0;
    for (const std::uint64_t key : keys) {
        const CacheId id{"trace", std::to_string(key)};
        if (cache.get<std::byte[]>(id)) {
            ++hits;
        } else {
            cache.add(id, cache.alloc<std::byte[]>(1));
        }
    }
    return hits;
}

TEST_CASE("on the public traces, lru is exact and adaptive is near the better of lru and lirs") {
    const auto data = test_data();
    if (!data) {
        return;
    }

    double total_points = 0;
    int rows = 0;
    for (const Expected& row : read_expected(*data / "traces")) {
        // The longest traces take too long under the sanitizers. `datacache sim` replays them.
        if (row.requests > 100'000) {
            continue;
        }
        INFO(row.trace << " with " << row.items << " items");
        const std::vector<std::uint64_t> keys = read_trace(row);
        CHECK(hits_in_real_cache(Eviction::lru, keys, row.items) == row.lru_hits);

        const double points = row.points_behind(hits_in_real_cache(Eviction::adaptive, keys, row.items));
        CHECK(points <= 3.0);
        total_points += points;
        ++rows;
    }
    CHECK(total_points / rows <= 2.5);
}

}  // namespace
}  // namespace datacache::testing
