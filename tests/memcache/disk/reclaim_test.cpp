// Getting room back in bounded steps: at the quota, and on a disk that is full.

#include <algorithm>
#include <filesystem>
#include <random>

#include "tests/memcache/disk/test_volume.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
TEST_CASE("at its quota, a group passes it by one segment at most, and no write copies anything") {
    constexpr std::size_t length = 8 * kib;
    const std::size_t quota = GENERATE(1 * mib, 8 * mib);
    TestDisk disk;
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    disk.options.disk_quota = quota;

    const std::size_t count = 2 * quota / length;
    for (std::size_t first = 0; first < count; first += 8) {
        volume->written_bytes = volume->read_bytes = 0;
        disk.put_numbered(first, 8, length);
        REQUIRE(volume->written_bytes <= 8 * length + quota / 64);
        REQUIRE(volume->read_bytes <= quota / 32);
        REQUIRE(disk.du() <= quota + quota / 16 + 8 * kib);
        disk.settle();
    }

    const std::size_t held = disk.items("g").size();
    CHECK(held >= quota * 3 / 4 / length);
    CHECK(disk.has(numbered(count - held)));
    CHECK(disk.stats().swept + held == count);
    CHECK(disk.stats().disk_bytes == disk.du("v2/perm"));
}

TEST_CASE("overwriting at random near the quota writes at most two bytes for each one added") {
    constexpr std::size_t length = 4 * kib;
    constexpr std::size_t writes = 2000;
    const std::size_t items = GENERATE(200U, 400U, 800U);
    TestDisk disk;
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    disk.options.disk_quota = 2 * mib;

    std::mt19937 random{1};
    for (std::size_t done = 0; done < writes; done += 10) {
        std::vector<Put> puts;
        puts.reserve(10);
        for (std::size_t part = 0; part < 10; ++part) {
            puts.push_back({numbered(random() % (items / 10) * 10 + part), noise(length, done)});
        }
        disk.put(puts);
        disk.settle();
        REQUIRE(disk.stats().disk_bytes <= disk.options.disk_quota);
    }
    CHECK(volume->written_bytes <= 2 * writes * length);
}

TEST_CASE("a write at the quota erases a bounded number of files, and about the oldest") {
    constexpr std::size_t count = 2400;
    constexpr std::size_t batch = 20;
    const bool has_many_groups = GENERATE(false, true);
    const auto group_of = [&](std::size_t item) {
        return has_many_groups ? std::to_string(item / batch) : "g";
    };
    TestDisk disk{Layout::distinct};
    disk.options.disk_quota = 8 * mib;

    for (std::size_t first = 0; first < count; first += batch) {
        const std::uint64_t before = disk.stats().swept;
        disk.put_numbered(first, batch, 100, group_of(first));
        REQUIRE(disk.stats().swept - before <= (has_many_groups ? 3 * batch : 256));
        REQUIRE(disk.stats().disk_bytes <= disk.options.disk_quota);
    }

    CHECK(disk.stats().swept > 0);
    for (std::size_t item = count / 2; item < count; ++item) {
        REQUIRE(disk.has(numbered(item, group_of(item))));
    }
}

TEST_CASE("a large group that is swept whole goes in steps") {
    TestDisk disk{Layout::distinct};
    disk.put_numbered(0, 1200, 100, "old");
    disk.close();

    disk.clock->advance(std::chrono::hours{1});
    disk.options.disk_quota = 16 * mib;
    disk.options.disk_high_mark = 0.5;
    disk.options.disk_low_mark = 0.95;
    disk.store().finish_scan();
    disk.put(numbered(0, "new"), noise(4 * mib, 0));

    disk.store().maintain();
    CHECK(disk.stats().swept == 512);
    disk.settle();
    CHECK(disk.groups() == std::set<std::string>{"new"});
}

TEST_CASE("files and packed records of one group leave in order of age") {
    constexpr std::size_t rounds = 120;
    TestDisk disk;
    disk.options.disk_quota = 4 * mib;
    for (std::size_t round = 0; round < rounds; ++round) {
        disk.put_numbered(10 * round, 9, 6 * kib);
        disk.put_numbered(10 * round + 9, 1, 64 * kib);
        REQUIRE(disk.stats().disk_bytes <= disk.options.disk_quota);
    }

    for (std::size_t item = 0; item < 10 * rounds; ++item) {
        const std::size_t age = rounds - item / 10;
        REQUIRE((disk.has(numbered(item)) ? age <= 45 : age > 15));
    }
}

TEST_CASE("on a full disk, removing scattered small items brings space back") {
    constexpr std::size_t length = 4 * kib;
    const std::size_t groups = GENERATE(1U, 5U);
    TestDisk disk;
    const std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    volume->capacity_bytes = 2 * mib;

    // Batches of ten fill the disk, and single items the rest of it.
    std::vector<CacheId> stored;
    const auto fill = [&](std::size_t first) {
        std::size_t count = 0;
        for (const std::size_t batch : {10U, 1U}) {
            for (bool fits = true; fits; first += batch) {
                const std::string group = std::to_string(first / 10 % groups);
                fits = !error_of([&] { disk.put_numbered(first, batch, length, group); });
                for (std::size_t item = first; item < first + batch; ++item) {
                    if (disk.has(numbered(item, group))) {
                        stored.push_back(numbered(item, group));
                        ++count;
                    }
                }
            }
        }
        return count;
    };
    const std::size_t count = fill(0);
    REQUIRE(count >= 400);
    volume->capacity_bytes = disk.du();

    std::vector<CacheId> gone;
    for (std::size_t item = 0; item < count; ++item) {
        if (item % 10 != 0) {
            gone.push_back(stored[item]);
        }
    }
    disk.erase_all(gone);
    if (GENERATE(false, true)) {
        disk.close();
    }

    CHECK(fill(10'000) >= count * 3 / 4);
    CHECK(disk.stats().swept == 0);
    for (std::size_t item = 0; item < count; item += 10) {
        REQUIRE(disk.get(stored[item]));
    }
}

}  // namespace datacache::testing
