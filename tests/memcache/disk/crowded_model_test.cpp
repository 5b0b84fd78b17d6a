// The store beside a plain map, with less room than the map needs.

#include <random>
#include <unordered_map>

#include "tests/memcache/disk/test_volume.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

/// An item may be lost only if the sweep has counted it, and a write that fails leaves either value.
class CrowdedModel {
public:
    CrowdedModel(Layout layout, unsigned seed) : disk{layout}, random_{seed} {
        disk.options.blocked_file_size = 0;
    }

    void run() {
        for (int step = 0; step < 150; ++step) {
            const std::size_t choice = below(100);
            if (choice < 50) {
                write_batch();
            } else if (choice < 58) {
                write_stream();
            } else if (choice < 70) {
                erase();
            } else if (choice < 73) {
                reopen();
            } else if (choice < 85) {
                maintain();
            } else {
                check(any_id());
            }
            REQUIRE(disk.stats().disk_bytes <= disk.options.disk_quota);
        }

        reopen();
        for (const auto& [id, value] : Values{values_}) {
            check(id);
        }
        CHECK(disk.verify().empty());
        CHECK(disk.stats().disk_items == values_.size());
        CHECK(disk.du() <= disk.stats().disk_bytes + disk.reserve_bytes() + 16 * kib);
    }

    TestDisk disk;
    std::shared_ptr<TestVolume> volume = TestVolume::under(disk);
    std::uint64_t swept = 0;  ///< By the sessions that have ended.
    std::uint64_t refused = 0;

private:
    using Values = std::unordered_map<CacheId, std::string>;

    std::size_t below(std::size_t limit) { return random_() % limit; }

    CacheId any_id() {
        const std::size_t group = below(2) == 0 ? 0 : below(6);
        return numbered(below(group == 0 ? 60 : 8), std::to_string(group));
    }

    void write_batch() {
        std::vector<Put> puts;
        for (std::size_t left = 1 + below(6); left != 0; --left) {
            const std::size_t length = below(below(2) == 0 ? 2 * kib : 60 * kib);
            if (const CacheId id = any_id(); std::ranges::find(puts, id, &Put::id) == puts.end()) {
                puts.push_back({id, noise(length, random_())});
            }
        }
        const std::vector<std::optional<Error>> errors = disk.try_put(puts);
        for (std::size_t i = 0; i < puts.size(); ++i) {
            note_write(puts[i], errors[i]);
        }
    }

    void write_stream() {
        const std::size_t length = below(200 * kib);
        const Put put{any_id(), noise(length, random_())};
        note_write(put, error_of([&] {
                       const TestStream stream = disk.stream(put.id, below(2 * length + 1));
                       stream.append(put.value);
                       stream.commit();
                   }));
    }

    void note_write(const Put& put, const std::optional<Error>& error) {
        if (error) {
            INFO(error->what());
            REQUIRE(error->code() == ErrorCode::disk_full);
            ++refused;
        }
        if (!error || disk.get(put.id) == put.value) {
            values_[put.id] = put.value;
        }
        check(put.id);
    }

    void erase() {
        const CacheId id = any_id();
        disk.erase(id);
        values_.erase(id);
        check(id);
    }

    void maintain() {
        const std::optional<ErrorCode> code = error_code_of([&] { disk.store().maintain(); });
        REQUIRE(code.value_or(ErrorCode::disk_full) == ErrorCode::disk_full);
    }

    void reopen() {
        REQUIRE(disk.stats().damaged == 0);
        swept += disk.stats().swept;
        disk.close();

        // A compaction that does not fit ends one step of the scan, and the next goes on.
        while (error_code_of([&] { disk.store().finish_scan(); }) == ErrorCode::disk_full) {
        }
    }

    void check(const CacheId& id) {
        INFO(to_string(id));
        const auto expected = values_.find(id);
        if (const std::optional<std::string> found = disk.get(id)) {
            REQUIRE((expected != values_.end() && *found == expected->second));
        } else if (expected != values_.end()) {
            REQUIRE(++lost_ <= swept + disk.stats().swept);
            values_.erase(expected);
        }
    }

    std::mt19937 random_;
    Values values_;
    std::uint64_t lost_ = 0;
};

}  // namespace

TEST_CASE("at a tight quota, each layout behaves as a map that loses only what is swept") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    const unsigned seed = GENERATE(1U, 2U);
    CAPTURE(layout, seed);
    CrowdedModel model{layout, seed};
    model.disk.options.disk_quota = mib;
    model.volume->reports_blocks_late = seed == 2;

    model.run();
    CHECK(model.swept > 0);
    CHECK(model.refused == 0);
}

TEST_CASE("on a disk that fills, each layout behaves as a map whose writes can fail") {
    const Layout layout = GENERATE(Layout::automatic, Layout::distinct, Layout::common, Layout::blocked);
    const bool has_quota = GENERATE(false, true);
    CAPTURE(layout, has_quota);
    CrowdedModel model{layout, 3};
    model.volume->capacity_bytes = mib;
    model.disk.options.disk_quota = has_quota ? 900 * kib : unlimited;

    model.run();
    CHECK(model.swept + model.refused > 0);
    CHECK((has_quota || layout == Layout::blocked || model.swept == 0));
}

}  // namespace datacache::testing
