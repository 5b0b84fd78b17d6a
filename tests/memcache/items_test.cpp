#include <datacache/units.hpp>

#include <fstream>

#include "tests/memcache/fixtures.hpp"
#include "tests/support/fake_clock.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

TEST_CASE("an item is added and found with no copy") {
    DataCache cache{in_memory()};
    Owned<std::int16_t[]> pixels = cache.alloc<std::int16_t[]>(3);
    const std::int16_t* const buffer = pixels.data();
    cache.add(id(0), std::move(pixels), {.metadata = "3x1"});

    const Ref<std::int16_t[]> hit = cache.get<std::int16_t[]>(id(0));
    CHECK(hit.data() == buffer);
    CHECK(hit.metadata() == "3x1");
    CHECK_FALSE(cache.get<std::int16_t[]>(id(1)));
    CHECK(cache.stats().memory_hits == 1);
    CHECK(cache.stats().misses == 1);
}

TEST_CASE("an array's type is its elements' kind and width, in memory and on disk") {
    const Disk disk;
    DataCache cache{disk.options()};
    Owned<long long[]> numbers = cache.alloc<long long[]>(1);
    numbers[0] = -5;
    cache.add_persistent(id(0), std::move(numbers));
    if (GENERATE(false, true)) {
        cache.trim();
    }

    CHECK(cache.info(id(0))->type == "int64[]");
    CHECK_ERROR(type_mismatch, cache.get<std::uint64_t[]>(id(0)));
    CHECK_ERROR(type_mismatch, cache.get<double[]>(id(0)));
    CHECK_ERROR(type_mismatch, cache.get<std::string>(id(0)));
    CHECK(cache.get<std::int64_t[]>(id(0))[0] == -5);
    CHECK(cache.get_any(id(0)).as<long long[]>()[0] == -5);

    const AnyRef any = cache.get_any(id(0));
    CHECK_ERROR(type_mismatch, any.as<double[]>());
    CHECK(any.as<long long[]>()[0] == -5);
    CHECK(any.bytes().size() == sizeof(long long));
}

TEST_CASE("an array of length zero is an item") {
    const Disk disk;
    DataCache cache{disk.options()};
    cache.add_persistent(id(0), cache.alloc<float[]>(0));
    cache.trim();

    const Ref<float[]> empty = cache.get<float[]>(id(0));
    CHECK(empty);
    CHECK(empty.span().empty());
}

TEST_CASE("an add that fails leaves the array with the caller") {
    DataCache cache{in_memory()};
    DataCache other{in_memory()};
    AnyOwned array = make(cache, 100, 1);
    const auto add_to = [&](DataCache& target, const ItemOptions& options) {
        return target.add_any(id(0), static_cast<AnyOwned&&>(array), options);
    };

    CHECK_ERROR(invalid_argument, add_to(cache, {.metadata = std::string(max_metadata_bytes + 1, 'x')}));
    CHECK_ERROR(invalid_argument, add_to(cache, {.expiry = -1s}));
    CHECK_ERROR(missing_codec, add_to(cache, {.compression = Compression::zstd}));
    CHECK_ERROR(invalid_argument, add_to(other, {}));
    CHECK(holds(add_to(cache, {}), 100, 1));
    CHECK_ERROR(invalid_argument, add_to(cache, {}));
}

TEST_CASE("a pinned item survives eviction, replacement, removal and the cache") {
    const Disk disk;
    Ref<Bytes> pinned;
    Owned<Bytes> owned;
    {
        DataCache cache{disk.options(4 * mib)};
        pinned = cache.add_persistent(id(0), make(cache, 512 * kib, 99), {.metadata = "kept"});
        owned = make(cache, 100, 3);
        add_series(cache, 20, 512 * kib);
        cache.remove_group("study");
        add_series(cache, 20, 512 * kib);
        cache.trim();
        CHECK(cache.stats().retired_bytes >= 512 * kib);
    }

    const Ref<Bytes> copy = pinned;
    pinned.reset();
    CHECK(holds(copy, 512 * kib, 99));
    CHECK(copy.metadata() == "kept");
    CHECK(has_contents(owned.span(), 100, 3));
}

TEST_CASE("a closed cache says so, and has given its memory back") {
    const auto source = std::make_shared<CountingSource>();
    Options options = in_memory();
    options.memory_source = source;
    DataCache cache{options};
    add_series(cache, 3, mib);
    cache.close();
    cache.close();

    CHECK(source->live_bytes == 0);
    CHECK(cache.stats().memory_bytes == 0);
    CHECK_ERROR(closed, cache.get<Bytes>(id(0)));
    CHECK_ERROR(closed, cache.alloc<Bytes>(1));
    CHECK_ERROR(closed, cache.remove(id(0)));
    CHECK_ERROR(closed, cache.prefetch({id(0)}));
    CHECK_ERROR(closed, cache.flush());
}

TEST_CASE("any bytes make an id, and ids that differ are different items") {
    using namespace std::string_literals;
    const std::vector<std::string> names{"",     ".",        "..",    "../../out",
                                         "a/b",  "a\0b"s,    "a\0c"s, "Scan",
                                         "scan", "\xc3\xa9", "a",     std::string(16 * kib, 'u')};
    std::vector<CacheId> all{{"ab", "c"}, {"a", "bc"}, {"a", "bc", Persistence::eternal}};
    for (const std::string& name : names) {
        all.emplace_back(name, "item");
        all.emplace_back("group", name);
    }

    const Disk disk;
    Options options = disk.options();
    options.layout = GENERATE(Layout::distinct, Layout::common);
    {
        DataCache cache{options};
        for (std::uint32_t index = 0; index < all.size(); ++index) {
            cache.add_persistent(all[index], make(cache, 64, index));
        }
    }

    DataCache cache{options};
    for (std::uint32_t index = 0; index < all.size(); ++index) {
        CHECK(holds(cache.get<Bytes>(all[index]), 64, index));
    }
    CHECK(cache.items("group").size() == names.size());
    CHECK_ERROR(invalid_argument, CacheId{std::string(16 * kib + 1, 'g'), ""});
    CHECK(cache.create_id() != cache.create_id());
    CHECK(cache.create_id().persistence() == Persistence::temporary);
}

TEST_CASE("ids of every length are equal only if all their bytes are") {
    for (std::size_t length = 1; length < 80; ++length) {
        const std::string name(length, 'x');
        CacheId reused{"study", std::string(80 - length, 'y')};
        reused = CacheId{"study", name};
        CHECK(reused == CacheId{"study", name});
        CHECK(reused.item() == name);
        CHECK(reused != CacheId{"study", name + '\0'});
        CHECK(reused != CacheId{"study", name.substr(1) + 'y'});
    }
}

TEST_CASE("metadata and priority change as durably as the item, and a Ref keeps what it saw") {
    const Disk disk;
    const bool resident = GENERATE(true, false);
    {
        DataCache cache{disk.options()};
        cache.add_persistent(id(0), make(cache, 300 * kib, 1), {.metadata = "first"});
        cache.trim();
        const Ref<Bytes> before = resident ? cache.get<Bytes>(id(0)) : Ref<Bytes>{};

        CHECK(cache.set_metadata(id(0), "second"));
        CHECK(cache.set_metadata(id(0), "third"));
        CHECK(cache.set_priority(id(0), Priority::high));
        CHECK_FALSE(cache.set_metadata(id(1), "absent"));
        CHECK(is_resident(cache, id(0)) == resident);
        CHECK(before.metadata() == (resident ? "first" : ""));
        CHECK(cache.get<Bytes>(id(0)).metadata() == "third");
    }

    DataCache cache{disk.options()};
    CHECK(cache.info(id(0))->priority == Priority::high);
    CHECK(cache.info(id(0))->metadata == "third");
    CHECK(holds(cache.get<Bytes>(id(0)), 300 * kib, 1));
}

TEST_CASE("old metadata goes with the last pin") {
    DataCache cache{in_memory()};
    Ref<Bytes> pinned = cache.add(id(0), make(cache, 1), {.metadata = "a"});
    const std::uint64_t before = cache.stats().memory_bytes;
    for (int round = 0; round < 10; ++round) {
        cache.set_metadata(id(0), "b");
    }

    pinned.reset();
    CHECK(cache.stats().memory_bytes == before);
}

TEST_CASE("an edit is private until it is released, and then is written") {
    const Disk disk;
    DataCache cache{disk.options()};
    cache.add_persistent(id(0), make(cache, 100, 1), {.priority = Priority::high, .metadata = "shape"});
    cache.trim();

    fill(cache.edit<Bytes>(id(0)).span(), 9);
    Edit<Bytes> edit = cache.edit<Bytes>(id(0));
    CHECK(has_contents(edit.span(), 100, 1));
    fill(edit.span(), 2);
    cache.trim();
    CHECK(holds(cache.get<Bytes>(id(0)), 100, 1));

    CHECK(holds(edit.release_modified(), 100, 2));
    CHECK_FALSE(edit);
    cache.trim();
    CHECK(cache.info(id(0))->state == ItemState::on_disk);
    CHECK(cache.info(id(0))->priority == Priority::high);
    CHECK(cache.get<Bytes>(id(0)).metadata() == "shape");
    CHECK(holds(cache.get<Bytes>(id(0)), 100, 2));
    CHECK_FALSE(cache.edit<Bytes>(id(1)));
}

TEST_CASE("an edit of an item that has changed is a conflict") {
    DataCache cache{in_memory()};
    cache.add(id(0), make(cache, 100, 1));
    Edit<Bytes> edit = cache.edit<Bytes>(id(0));

    SECTION("replaced") {
        cache.add(id(0), make(cache, 100, 1));
    }
    SECTION("removed") {
        cache.remove(id(0));
    }
    SECTION("edited") {
        cache.edit<Bytes>(id(0)).release_modified();
    }
    SECTION("given metadata") {
        cache.set_metadata(id(0), "new");
    }
    CHECK_ERROR(version_conflict, edit.release_modified());
    CHECK(has_contents(edit.span(), 100, 1));
}

TEST_CASE("an item expires in memory, on disk and across a restart") {
    const Disk disk;
    const auto clock = std::make_shared<FakeClock>();
    Options options = disk.options();
    options.clock = clock;
    {
        DataCache cache{options};
        cache.add(id(0), make(cache, 10), {.expiry = 10s});
        cache.add_persistent(id(1), make(cache, 10), {.expiry = 10s});
        cache.add_persistent(id(2, Persistence::eternal), make(cache, 10), {.expiry = 1h});
        cache.add_persistent(id(3), make(cache, 10), {.expiry = std::chrono::milliseconds::max()});
        cache.flush();

        clock->advance(9s);
        CHECK(cache.get<Bytes>(id(0)));
        CHECK(cache.info(id(1))->expires_in == 1s);
        clock->advance(1s);
        CHECK_FALSE(cache.get<Bytes>(id(0)));
        CHECK_FALSE(cache.get<Bytes>(id(1)));
        cache.sweep();
        CHECK(cache.stats().expired == 2);
    }

    DataCache cache{options};
    CHECK(cache.get<Bytes>(id(2, Persistence::eternal)));
    clock->advance(1h);
    CHECK_FALSE(cache.get<Bytes>(id(2, Persistence::eternal)));
    CHECK(cache.get<Bytes>(id(3)));
}

TEST_CASE("an item that expires unwritten does not uncover the older record") {
    const Disk disk;
    const auto clock = std::make_shared<FakeClock>();
    Options options = disk.options();
    options.clock = clock;
    DataCache cache{options};
    cache.add_persistent(id(0), make(cache, 10, 1));
    cache.flush();

    disk.refuse_writes();
    cache.add_persistent(id(0), make(cache, 10, 2), {.expiry = 1s});
    clock->advance(1s);
    CHECK_FALSE(cache.get<Bytes>(id(0)));

    disk.recover();
    cache.flush();
    CHECK_FALSE(cache.get<Bytes>(id(0)));
}

TEST_CASE("a group operation covers memory, the queue and the disk, in all persistences") {
    const Disk disk;
    DataCache cache{disk.options()};
    const std::vector<CacheId> all{id(1, Persistence::temporary), id(1), id(1, Persistence::eternal), id(2),
                                   id(3)};
    for (std::size_t index = 0; index < 3; ++index) {
        cache.add_persistent(all[index], make(cache, 10));
    }
    cache.add_persistent({"other", "x"}, make(cache, 10));
    cache.trim();
    cache.add_persistent(all[3], make(cache, 10));
    cache.add(all[4], make(cache, 10));

    CHECK(cache.groups() == std::vector<std::string>{"other", "study"});
    CHECK(cache.items("study") == all);

    cache.remove_group("study");
    CHECK(cache.groups() == std::vector<std::string>{"other"});
    CHECK_FALSE(cache.contains(id(1)));

    cache.add_persistent(id(9), make(cache, 10, 9));
    CHECK(cache.remove({"other", "x"}));
    CHECK_FALSE(cache.remove({"other", "x"}));
    CHECK(cache.groups() == std::vector<std::string>{"study"});
    cache.trim();
    CHECK(cache.items("study") == std::vector{id(9)});
    CHECK(holds(cache.get<Bytes>(id(9)), 10, 9));
}

TEST_CASE("the trace has a hash for each look-up, and no id") {
    const TempDirectory directory;
    Options options = in_memory();
    options.trace_file = directory.path() / "trace";
    DataCache cache{options};
    cache.add(id(1), make(cache, 1));
    CHECK(cache.get<Bytes>(id(1)));
    CHECK_FALSE(cache.get<Bytes>(id(2)));
    cache.close();

    std::ifstream file{options.trace_file};
    const std::string text{std::istreambuf_iterator<char>{file}, {}};
    CHECK(text == std::to_string(id(1).hash()) + "\n" + std::to_string(id(2).hash()) + "\n");
}

TEST_CASE("sizes and durations read as people type them") {
    for (const char* text : {"32M", "32 MiB", " 32mb ", "0.03125g", "33554432", "32768 k"}) {
        CHECK(parse_size(text) == 32 * mib);
    }
    for (const char* text : {"", "M", "-1", "1.5", "32 MM", "1,024", "16E", "99999999999999999999"}) {
        CHECK_ERROR(invalid_argument, parse_size(text));
    }
    for (const char* text : {"90m", "1.5h", "1h 30min", "5400"}) {
        CHECK(parse_duration(text) == 90min);
    }
    CHECK_ERROR(invalid_argument, parse_duration("soon"));
    CHECK_ERROR(invalid_argument, parse_count("11", 1, 10));
    CHECK(parse_size("unlimited") == unlimited);
    CHECK(format_size(32 * mib - 512 * kib) == "31.5 MiB");
    CHECK(format_duration(90min) == "1.5 h");
}
