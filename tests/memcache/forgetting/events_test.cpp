#include <map>
#include <mutex>

#include "tests/memcache/forgetting/setting.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;

/// Items, by "kind group".
using EventCounts = std::map<std::string, std::uint64_t>;

struct Audited : Setting {
    Audited() {
        options.on_event = [this](const GroupEvent& event) {
            const std::lock_guard lock{mutex};
            events.push_back(event);
        };
    }

    [[nodiscard]] EventCounts counts() {
        const std::lock_guard lock{mutex};
        EventCounts all;
        for (const GroupEvent& event : events) {
            all[std::string{to_string(event.kind)} + ' ' + event.group] += event.items;
        }
        return all;
    }

    std::mutex mutex;
    std::vector<GroupEvent> events;
};

TEST_CASE_METHOD(Audited, "groups that are stored, expire or are forgotten are reported by their names") {
    CAPTURE(options.layout, options.cipher);
    DataCache cache{options};
    add_marked(cache, {"Study A", "0"}, "a", kib);
    add_marked(cache, {"Study A", "1"}, "a", kib, 1h);
    add_marked(cache, {"Study B", "0"}, "b", kib);
    cache.add({"in memory", "0"}, make(cache, kib));
    cache.flush();
    CHECK(cache.get_any({"Study B", "0"}));
    clock->advance(2h);
    cache.sweep();
    cache.forget_group("Study B");
    cache.close();

    CHECK(counts() == EventCounts{{"stored Study A", 2},
                                  {"stored Study B", 1},
                                  {"expired Study A", 1},
                                  {"forgotten Study B", 1}});
    CHECK(events.back().kind == GroupEvent::Kind::forgotten);
    CHECK(events.back().time == clock->wall());
}

TEST_CASE_METHOD(Audited, "every item that is swept is reported under its group") {
    CAPTURE(options.layout, options.cipher);
    options.disk_quota = 2 * mib;
    options.blocked_file_size = mib;
    DataCache cache{options};
    const std::map<std::string, std::uint32_t> added{{"Study A", 8}, {"Study B", 8}, {"Study C", 40}};
    for (const auto& [group, count] : added) {
        for (std::uint32_t number = 0; number < count; ++number) {
            cache.add_persistent({group, std::to_string(number)}, make(cache, 64 * kib));
            if (number % 4 == 3) {
                cache.flush();
            }
        }
    }
    cache.close();

    options.read_only = true;
    DataCache reader{options};
    EventCounts seen = counts();
    for (const auto& [group, count] : added) {
        CHECK(seen["swept " + group] > 0);
        CHECK(seen["swept " + group] + reader.items(group).size() == count);
    }
}

TEST_CASE("a listener may call the cache and throw, and hears without a close") {
    const Disk disk;
    std::optional<DataCache> cache;
    std::atomic<int> heard{0};
    Options options = disk.options();
    options.on_event = [&](const GroupEvent& event) {
        if (event.kind == GroupEvent::Kind::stored) {
            cache->forget_group(event.group);
        }
        ++heard;
        throw std::runtime_error{"the audit trail is full"};
    };
    cache.emplace(options);
    add_series(*cache, 1, kib);
    cache->flush();

    CHECK(eventually([&] { return heard == 2; }));
    CHECK(cache->groups().empty());
    cache->close();
}

}  // namespace
}  // namespace datacache::testing
