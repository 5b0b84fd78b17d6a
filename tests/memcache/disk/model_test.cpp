// The store beside a plain map.

#include <array>
#include <atomic>
#include <map>
#include <random>
#include <thread>
#include <unordered_map>

#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {
namespace {

class DiskModel {
public:
    DiskModel(Layout layout, Io io, unsigned seed, bool changes_layout,
              const std::shared_ptr<const Cipher>& key)
        : disk_{layout, io}, random_{seed}, changes_layout_{changes_layout} {
        disk_.options.cipher = key;
        disk_.allowance = seed % 2 == 0 ? disk::min_allowance_bytes : mib;
        disk_.options.blocked_file_size = 32 * mib;

        // Segments are sized to the disk, so these runs have many.
        if (seed > 100) {
            disk_.files->set_available_bytes(256 * kib);
        }
    }

    void step() {
        const std::size_t choice = below(100);
        if (choice < 30) {
            write_batch();
        } else if (choice < 36) {
            write_stream();
        } else if (choice < 52) {
            const CacheId id = any_id();
            disk_.erase(id);
            values_.erase(id);
        } else if (choice < 54) {
            erase_group();
        } else if (choice < 58) {
            reopen();
        } else if (choice < 66) {
            disk_.store().maintain();
        } else if (choice < 68) {
            disk_.store().trim();
        } else {
            check(any_id());
        }
        REQUIRE(disk_.store().memory_bytes() <= disk_.allowance);
    }

    void check_all() {
        std::map<std::string, std::set<std::string>> listing;
        for (const auto& [id, value] : values_) {
            check(id);
            listing[std::string{id.group()}].emplace(id.item());
        }
        CHECK(disk_.groups().size() == listing.size());
        for (const auto& [group, items] : listing) {
            CHECK(disk_.items(group) == items);
        }

        disk_.settle();
        const Stats stats = disk_.stats();
        CHECK(stats.disk_items == values_.size());
        CHECK(stats.damaged + stats.swept + stats.expired == 0);
        CHECK(disk_.verify().empty());

        // Only the lock, the reserve and the three base folders are not counted.
        const std::uint64_t counted = stats.disk_bytes + stats.eternal_bytes + disk_.reserve_bytes();
        CHECK(counted <= disk_.du() + 16 * kib);
        CHECK(counted + 32 * kib >= disk_.du());
    }

private:
    std::size_t below(std::size_t limit) { return random_() % limit; }

    std::string any_group() { return std::array{"1.2.840", "A/b", ""}[below(3)]; }

    CacheId any_id() {
        const std::string group = any_group();
        const std::string item = std::to_string(below(24));
        return {group, item, static_cast<Persistence>(below(3))};
    }

    std::string any_value() {
        const std::size_t longest = std::array<std::size_t, 5>{1, 200, 5 * kib, 5 * kib, 160 * kib}[below(5)];
        const std::size_t length = below(longest);
        std::string value = noise(below(2) == 0 ? length : length / 3, random_());
        value.resize(length);
        return value;
    }

    Compression any_compression() { return below(3) == 0 ? Compression::lz4 : Compression::none; }

    void write_batch() {
        std::vector<Put> puts;
        for (std::size_t left = 1 + below(12); left != 0; --left) {
            const CacheId id = any_id();
            if (std::ranges::find(puts, id, &Put::id) == puts.end()) {
                puts.push_back({.id = id, .value = any_value(), .compression = any_compression()});
                puts.back().layout = changes_layout_ ? static_cast<Layout>(below(4)) : disk_.options.layout;
                values_[id] = puts.back().value;
            }
        }
        disk_.put(puts);
    }

    void write_stream() {
        const CacheId id = any_id();
        const std::string value = any_value() + any_value();
        const std::size_t expected = below(200 * kib);
        const TestStream stream = disk_.stream(id, expected, any_compression());
        for (std::size_t done = 0; done < value.size();) {
            const std::size_t length = below(150 * kib);
            stream.append(std::string_view{value}.substr(done, length));
            done += length;
            if (below(3) == 0) {
                write_batch();
            }
        }
        if (below(4) != 0) {
            stream.commit();
            values_[id] = value;
        }
    }

    void erase_group() {
        const std::string group = any_group();
        const std::size_t held =
            std::erase_if(values_, [&](const auto& entry) { return entry.first.group() == group; });
        CHECK(disk_.store().erase_group(group) == held);
    }

    void reopen() {
        CHECK(disk_.stats().damaged == 0);
        disk_.close();
        std::erase_if(values_,
                      [](const auto& entry) { return entry.first.persistence() == Persistence::temporary; });
        if (changes_layout_) {
            disk_.options.layout = static_cast<Layout>(below(4));
        }
    }

    void check(const CacheId& id) {
        INFO(to_string(id));
        const auto expected = values_.find(id);
        const std::optional<std::string> found = disk_.get(id);
        REQUIRE(found.has_value() == (expected != values_.end()));
        REQUIRE((!found || *found == expected->second));
    }

    TestDisk disk_;
    std::mt19937 random_;
    bool changes_layout_;
    std::unordered_map<CacheId, std::string> values_;
};

void run_disk_model(Layout layout, unsigned seed, bool changes_layout,
                    const std::shared_ptr<const Cipher>& key = nullptr) {
    CAPTURE(layout, seed);
    DiskModel model{layout, seed % 4 < 2 ? Io::automatic : Io::portable, seed, changes_layout, key};
    for (int round = 0; round < 3; ++round) {
        for (int step = 0; step < 100; ++step) {
            model.step();
        }
        model.check_all();
    }
}

}  // namespace

TEST_CASE("each layout behaves as a map, across reopenings") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    run_disk_model(layout, GENERATE(1U, 2U), false);
}

TEST_CASE("a log of many small segments behaves as a map") {
    run_disk_model(Layout::common, GENERATE(101U, 102U, 103U), GENERATE(false, true));
}

TEST_CASE("a store whose layout keeps changing behaves as a map") {
    run_disk_model(Layout::automatic, GENERATE(4U, 5U, 6U, 7U), true);
}

#ifdef DATACACHE_HAS_CIPHER
TEST_CASE("a store with a key behaves as a map") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    run_disk_model(layout, layout == Layout::common ? 101U : 2U, layout == Layout::automatic, test_key());
}
#endif

TEST_CASE("readers see every item whole while it is replaced, moved and compacted") {
    constexpr std::size_t items = 4;
    constexpr std::size_t length = 9 * kib;
    const bool read_only = GENERATE(false, true);
    TestDisk disk;
    for (std::size_t item = 0; item < items; ++item) {
        disk.put(numbered(item), noise(length, 0));
    }

    const std::unique_ptr<disk::Store> beside = read_only ? disk.open_beside(true) : nullptr;
    disk::Store& reader = read_only ? *beside : disk.store();
    std::atomic<std::uint64_t> written{0};
    std::atomic<bool> writing{true};
    std::uint64_t wrong = 0;
    std::thread reading{[&] {
        for (std::size_t turn = 0; writing; ++turn) {
            const std::uint64_t oldest = written;
            if (const std::optional<std::string> value = read_value(reader, numbered(turn % items))) {
                const std::uint64_t version = std::stoull(*value);
                wrong += version < oldest || *value != noise(length, version) ? 1U : 0U;
            } else {
                // Only a read that more than one write overtook may miss.
                wrong += written == oldest && !read_only ? 1U : 0U;
            }
            std::this_thread::yield();
        }
    }};

    for (std::uint64_t version = 1; version <= 60; ++version) {
        std::vector<Put> puts;
        puts.reserve(items);
        for (std::size_t item = 0; item < items; ++item) {
            puts.push_back(
                {numbered(item), noise(length, version), static_cast<Layout>((version / 2 + item) % 4)});
        }
        disk.try_put(puts);
        written = version;
        disk.settle();
    }
    writing = false;
    reading.join();

    CHECK(wrong == 0);
    CHECK(disk.get(numbered(0)) == noise(length, 60));
    CHECK(disk.stats().damaged == 0);
}

}  // namespace datacache::testing
