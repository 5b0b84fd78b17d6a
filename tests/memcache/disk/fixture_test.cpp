// tests/fixtures has a directory of each format, written on x86-64: v1 by release 0.1. Every version must
// read them, on every machine.

#include <cstdlib>
#include <cstring>
#include <filesystem>

#include <datacache/datacache.hpp>

#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

struct FixtureItem {
    CacheId id;
    Layout layout;
    std::size_t elements;
    ItemOptions options;
};

/// A ramp of int16 that never has a zero byte, and then zeros if the item is compressed.
std::vector<std::int16_t> elements_of(const FixtureItem& item) {
    std::vector<std::int16_t> elements(item.elements);
    const std::size_t ramp = item.options.compression ? 50 : item.elements;
    for (std::size_t i = 0; i < ramp; ++i) {
        elements[i] = static_cast<std::int16_t>(0x101 + (i + item.id.item().size()) % 251);
    }
    return elements;
}

std::vector<FixtureItem> fixture_items(int format) {
    const std::chrono::hours century{100 * 365 * 24};
    std::vector<FixtureItem> items;
    for (const auto& [layout, name] :
         {std::pair{Layout::distinct, "distinct"}, std::pair{Layout::common, "common"},
          std::pair{Layout::blocked, "blocked"}}) {
        const std::string prefix = std::string{name} + '-';
        items.push_back({{"1.2.840.1", prefix + "plain"},
                         layout,
                         100,
                         {.priority = Priority::high, .metadata = "10x10"}});
        items.push_back({{"1.2.840.1", prefix + "empty"}, layout, 0, {}});
        items.push_back(
            {{"1.2.840.1", prefix + "eternal", Persistence::eternal}, layout, 3, {.expiry = century}});
        items.push_back(
            {{"Not/Plain", prefix + "compressed"}, layout, 40'000, {.compression = Compression::lz4}});

        // Enough that each log has an index.
        for (std::size_t number = 0; layout != Layout::distinct && number < 40; ++number) {
            items.push_back({{"many", prefix + std::to_string(number)}, layout, number, {}});
        }
    }
    items.push_back({{"1.2.840.1", "large"}, Layout::distinct, 33'000, {}});

    // Enough for several segments and a catalog, under a name that Windows reserves.
    for (std::size_t number = 0; format >= 2 && number < 36; ++number) {
        items.push_back({{"con", std::to_string(number)}, Layout::common, 2000, {.expiry = century}});
    }
    return items;
}

const std::chrono::system_clock::time_point kept_until{std::chrono::years{120}};

Options fixture_options(const std::filesystem::path& directory) {
    Options options;
    options.memory_limit = 8 * mib;
    options.directory = directory;
    options.blocked_file_size = 96 * kib;
    options.codec = std::make_shared<ZeroTailCodec>();
    options.clock = std::make_shared<FakeClock>();
    return options;
}

void add_to_fixture(DataCache& cache, const FixtureItem& item) {
    Owned<std::int16_t[]> array = cache.alloc<std::int16_t[]>(item.elements);
    std::ranges::copy(elements_of(item), array.span().begin());
    cache.add_persistent(item.id, std::move(array), item.options);
}

void write_fixture(const std::filesystem::path& directory) {
    for (const Layout layout : {Layout::distinct, Layout::common, Layout::blocked}) {
        Options options = fixture_options(directory);
        options.layout = layout;
        options.disk_quota = 540 * kib;
        options.disk_high_mark = 1;
        DataCache cache{options};
        add_to_fixture(cache, {{"many", "removed"}, layout, 5, {}});
        cache.flush();
        for (const FixtureItem& item : fixture_items(2)) {
            if (item.layout == layout) {
                add_to_fixture(cache, item);
            }
        }
        cache.flush();
        cache.remove({"many", "removed"});
        cache.close();
    }

    DataCache cache{fixture_options(directory)};
    cache.keep_group("many", kept_until);
    cache.set_priority({"1.2.840.1", "large"}, Priority::low);
    cache.close();
}

void check_fixture(const std::filesystem::path& directory, int format, bool read_only) {
    Options options = fixture_options(directory);
    options.read_only = read_only;
    DataCache cache{options};
    const std::vector<FixtureItem> items = fixture_items(format);

    for (const FixtureItem& item : items) {
        INFO(to_string(item.id));
        const std::optional<ItemInfo> info = cache.info(item.id);
        REQUIRE(info);
        CHECK(info->priority ==
              (format >= 2 && item.id.item() == "large" ? Priority::low : item.options.priority));
        CHECK(info->expires_in == item.options.expiry);
        CHECK(info->metadata == item.options.metadata);

        const Ref<std::int16_t[]> array = cache.get<std::int16_t[]>(item.id);
        REQUIRE(array);
        CHECK(std::ranges::equal(array.span(), elements_of(item)));
    }
    CHECK_FALSE(cache.contains({"many", "removed"}));
    std::vector<std::string> groups{"1.2.840.1", "Not/Plain", "many"};
    if (format >= 2) {
        groups.insert(groups.begin() + 2, "con");
        CHECK((cache.group_info("many").kept_until == kept_until));
    }
    CHECK(cache.groups() == groups);
    CHECK(cache.verify([](const Damage& damage) { FAIL(damage.path << ": " << damage.cause); }) ==
          items.size());

    cache.wait_for_scan();
    CHECK(cache.stats().disk_items == items.size());
}

}  // namespace

TEST_CASE("a directory of each format reads whole") {
    const int format = GENERATE(1, 2);
    const std::string name = 'v' + std::to_string(format);
    const TempDirectory copy;
    std::filesystem::copy(std::filesystem::path{DATACACHE_FIXTURES} / name, copy.path() / name,
                          std::filesystem::copy_options::recursive);

    check_fixture(copy.path(), format, true);
    CHECK(std::filesystem::is_directory(copy.path() / name));
    check_fixture(copy.path(), format, false);
    CHECK(std::filesystem::is_regular_file(copy.path() / "v1"));
    check_fixture(copy.path(), format, GENERATE(true, false));
}

TEST_CASE("the fixture's items read the same when this version writes them") {
    // To make the fixture of a new format, set this, and copy the folder to tests/fixtures. Never rewrite an
    // old one.
    const char* const kept = std::getenv("DATACACHE_WRITE_FIXTURE");
    const TempDirectory scratch;
    const std::filesystem::path directory = kept != nullptr ? kept : scratch.path();
    write_fixture(directory);
    check_fixture(directory, 2, true);
}

}  // namespace datacache::testing
