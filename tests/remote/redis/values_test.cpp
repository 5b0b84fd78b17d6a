#include <cstring>
#include <numeric>
#include <set>

#include <datacache/nd_array.hpp>
#include <datacache/string_handler.hpp>

#include "tests/remote/redis/workstation.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;

Owned<std::byte[]> filled_bytes(DataCache& cache, std::size_t size, int value) {
    Owned<std::byte[]> bytes = cache.alloc<std::byte[]>(size);
    std::memset(bytes.data(), value, size);
    return bytes;
}

TEST_CASE("a read fills the local cache, and a local hit makes no request") {
    const RedisServer server;
    Workstation writer{server.url()};
    Workstation reader{server.url()};
    CHECK(reader.get(slice) == 0);
    CHECK_FALSE(writer.shared.remove(slice));

    const Version version = writer.put(slice, 7);
    reader.shared.sync();
    CHECK(reader.get(slice) == 7);
    CHECK(reader.local_copy(slice) == 7);

    const std::uint64_t reads = item_reads(server);
    CHECK(reader.get(slice) == 7);
    CHECK(reader.get_or_load(slice, 8) == 7);
    CHECK(reader.shared.get_versioned<std::int64_t[]>(slice).version == version);
    CHECK(writer.get(slice) == 7);
    CHECK(item_reads(server) == reads);

    const MasterStats stats = reader.shared.stats();
    CHECK(stats.misses == 1);
    CHECK(stats.master_hits == 1);
    CHECK(stats.local_hits == 3);
    CHECK(stats.loads == 0);
    CHECK(stats.online);

    CHECK(reader.shared.remove(slice));
    CHECK_FALSE(reader.cache.contains(slice));
    CHECK(server.call({"DBSIZE"}) == "0");
}

TEST_CASE("a put fills the local cache only with put_first") {
    const RedisServer server;
    Workstation eager{server.url()};
    Workstation lazy{server.url() + "?put_first=false"};
    const std::uint64_t reads = server.figure("cmdstat_get:calls=");
    for (int value = 1; value <= 20; ++value) {
        eager.put(slice, value);
        CHECK(eager.get(slice) == value);
    }
    CHECK(eager.shared.stats().local_hits == 20);
    CHECK(server.figure("cmdstat_get:calls=") == reads);

    CHECK(lazy.get(slice) == 20);
    lazy.put(slice, 21);
    CHECK_FALSE(lazy.cache.contains(slice));
    CHECK(lazy.get(slice) == 21);
}

TEST_CASE("arrays and objects cross the master with their type, metadata, priority and expiry") {
    const RedisServer server;
    Options options = small_cache();
    options.handlers = {string_handler(), nd_array_handler()};
    Workstation writer{server.url(), {}, options};
    Workstation reader{server.url(), {}, options};

    Owned<std::int16_t[]> pixels = writer.cache.alloc<std::int16_t[]>(100'000);
    std::iota(pixels.begin(), pixels.end(), std::uint16_t{0});
    const std::vector<std::int16_t> expected{pixels.begin(), pixels.end()};
    const std::string metadata = "\0\r\n"s + std::string(max_metadata_bytes - 3, 'm');
    writer.shared.put(slice, std::move(pixels),
                      {.priority = Priority::high, .expiry = 1h, .metadata = metadata});

    const Ref<std::int16_t[]> copy = reader.shared.get<std::int16_t[]>(slice);
    REQUIRE(copy.size() == expected.size());
    CHECK(std::memcmp(copy.data(), expected.data(), copy.bytes().size()) == 0);
    CHECK(copy.metadata() == metadata);
    const ItemInfo info = reader.cache.info(slice).value();
    CHECK(info.priority == Priority::high);
    CHECK(info.expires_in.value() <= 1h);
    CHECK(info.expires_in.value() > 30min);
    CHECK_ERROR(type_mismatch, reader.shared.get<float[]>(slice));

    writer.shared.put({"study", "empty"}, writer.cache.alloc<float[]>(0));
    const Ref<float[]> empty = reader.shared.get<float[]>({"study", "empty"});
    CHECK((empty && empty.size() == 0));

    const CacheId report{"study", "report"};
    writer.shared.put(report, writer.cache.alloc<std::string>("no finding"), {.metadata = "signed"});
    const Ref<std::string> text = reader.shared.get<std::string>(report);
    REQUIRE(text);
    CHECK(*text == "no finding");
    CHECK(text.metadata() == "signed");
    CHECK_ERROR(no_handler, Workstation{server.url()}.shared.get_any(report));

    Owned<NdArray> volume = writer.cache.alloc<NdArray>(DType::int32, NdArray::Shape{2, 3});
    std::ranges::fill(volume->span<std::int32_t>(), 9);
    writer.shared.put({"study", "volume"}, std::move(volume));
    const Ref<NdArray> same = reader.shared.get<NdArray>({"study", "volume"});
    REQUIRE(same);
    CHECK(std::ranges::equal(same->shape(), NdArray::Shape{2, 3}));
    CHECK(same->span<std::int32_t>()[5] == 9);
}

TEST_CASE("ids of any bytes are distinct items, and prefixes and databases keep caches apart") {
    const RedisServer server;
    Workstation writer{server.url() + "?prefix=a*[b]"};
    Workstation reader{server.url() + "?prefix=a*[b]"};
    const std::vector<CacheId> ids{{"", ""},
                                   {"a:b", "c"},
                                   {"a", "b:c"},
                                   {"a", "b%3Ac"},
                                   {"a", "b"},
                                   {"a", "b", Persistence::eternal},
                                   {"a", "b", Persistence::temporary},
                                   {"a", "b:eternal"},
                                   {"A", "b"},
                                   {"*", "{x} \r\n\0\xff"s},
                                   {std::string(CacheId::max_part_bytes, '/'), std::string(16 << 10, 'i')}};
    for (const int offset : {1, 100}) {
        for (std::size_t index = 0; index < ids.size(); ++index) {
            writer.put(ids[index], static_cast<int>(index) + offset);
        }
        reader.shared.sync();
        for (std::size_t index = 0; index < ids.size(); ++index) {
            CHECK(reader.get(ids[index]) == static_cast<int>(index) + offset);
        }
    }
    CHECK(reader.shared.items("a") == reader.cache.items("a"));
    CHECK(reader.shared.items("*").size() == 1);

    CHECK(Workstation{server.url()}.get(ids[1]) == 0);
    CHECK(Workstation{server.url() + "/3?prefix=a*[b]"}.get(ids[1]) == 0);
}

TEST_CASE("a foreign or damaged value is a counted miss, which a load replaces") {
    const RedisServer server;
    Workstation station{server.url()};
    station.shared.put(slice, station.number(7), {.metadata = "shape"});
    const std::string good = server.call({"GET", slice_key});
    station.put({"study", "other"}, 8);

    std::vector<Words> spoilers{{"SET", slice_key, ""},
                                {"SET", slice_key, "written by someone else"},
                                {"SET", slice_key, std::string(1 << 20, 'x')},
                                {"SET", slice_key, good + "x"},
                                {"SET", slice_key, "DCLEASE1no-limit"},
                                {"COPY", "datacache:item:study:other", slice_key},
                                {"RPUSH", slice_key, good}};
    for (std::size_t offset = 0; offset < good.size(); ++offset) {
        std::string flipped = good;
        flipped[offset] ^= 0x10;
        spoilers.push_back({"SET", slice_key, flipped});
        spoilers.push_back({"SET", slice_key, good.substr(0, offset)});
    }

    for (const Words& spoiler : spoilers) {
        CAPTURE(&spoiler - spoilers.data());
        server.call({"DEL", slice_key});
        server.call(spoiler);
        station.shared.sync();
        const std::uint64_t damaged = station.shared.stats().damaged;
        REQUIRE(station.get(slice) == 0);
        REQUIRE(station.shared.stats().damaged == damaged + 1);

        if ((&spoiler - spoilers.data()) % 3 == 0) {
            REQUIRE(station.get_or_load(slice, 9) == 9);
        } else {
            station.put(slice, 9, Version::none);
        }
        REQUIRE(server.call({"STRLEN", slice_key}) == std::to_string(good.size() - 5));
    }
    CHECK(station.shared.stats().resets == 0);
}

TEST_CASE("a put based on an old version fails, and no version comes twice") {
    const RedisServer server;
    Workstation first{server.url() + "?versioned"};
    Workstation second{server.url() + "?versioned=true"};

    const Version created = first.put(slice, 1);
    CHECK_ERROR(version_conflict, second.put(slice, 2));
    const Version changed = second.put(slice, 2, created);
    CHECK_ERROR(version_conflict, first.put(slice, 3, created));
    CHECK(first.shared.stats().conflicts == 1);
    CHECK(first.get(slice) == 2);
    CHECK(first.shared.get_versioned_any(slice).version == changed);

    std::set<Version> versions{created, changed};
    for (const Words& removal : {Words{"DEL", slice_key}, Words{"FLUSHALL"}}) {
        server.call(removal);
        CHECK_ERROR(version_conflict, first.put(slice, 4, changed));
        CHECK(versions.insert(first.put(slice, 1)).second);
        CHECK_ERROR(version_conflict, second.put(slice, 5, created));
    }
}

TEST_CASE("copies found on disk after a restart are checked against the master") {
    const RedisServer server;
    const TempDirectory directory;
    Options options = small_cache();
    options.directory = directory.path();
    const CacheId same{"study", "same"};
    const CacheId replaced{"study", "replaced"};
    const CacheId relabelled{"study", "relabelled"};
    const CacheId removed{"study", "removed"};
    {
        Workstation before{server.url(), {}, options};
        for (const CacheId& id : {same, replaced, relabelled, removed}) {
            before.put(id, 1);
        }
    }

    Workstation other{server.url()};
    other.put(replaced, 2);
    other.shared.put(relabelled, other.number(1), {.metadata = "new"});
    other.shared.remove(removed);

    Workstation after{server.url(), {}, options};
    REQUIRE(after.cache.items("study").size() == 4);
    const std::uint64_t transfers = server.figure("cmdstat_get:calls=");
    CHECK(after.get(same) == 1);
    CHECK(after.shared.stats().confirmed == 1);
    CHECK(server.figure("cmdstat_get:calls=") == transfers);

    CHECK(after.get(replaced) == 2);
    CHECK(after.shared.get_any(relabelled).metadata() == "new");
    CHECK(after.get(removed) == 0);
    CHECK_FALSE(after.cache.contains(removed));

    options.read_only = true;
    CHECK_ERROR(read_only, Workstation{server.url(), {}, options}.get(same));

    // A copy that leaves memory is still current, and a change still reaches it.
    after.cache.trim();
    const std::uint64_t reads = item_reads(server);
    CHECK(after.get(same) == 1);
    CHECK(item_reads(server) == reads);
    after.cache.trim();
    other.put(same, 3);
    CHECK(after.sees(same, 3));
}

TEST_CASE("a value too large for the master, or for the budget, is a clear error") {
    const RedisServer server{{"proto-max-bulk-len 2mb"}};
    Options roomy = small_cache();
    roomy.memory_limit = 1 << 30;
    Workstation writer{server.url(), {}, roomy};
    writer.put(slice, 1);

    // Its pages are never touched.
    CHECK_ERROR(too_large, writer.shared.put(slice, writer.cache.alloc<std::byte[]>(512 << 20)));
    CHECK_ERROR(too_large, writer.shared.put(slice, filled_bytes(writer.cache, 12 << 20, 1)));
    CHECK(writer.get(slice) == 1);

    const CacheId large{"study", "large"};
    CHECK(writer.shared.get_or_load<std::byte[]>(large,
                                                 [&] { return filled_bytes(writer.cache, 3 << 20, 1); }));
    CHECK(writer.has_heard(ErrorCode::too_large));
    CHECK(server.call({"EXISTS", "datacache:item:study:large"}) == "0");

    Options tight = small_cache();
    tight.memory_limit = 1 << 20;
    Workstation reader{server.url(), {}, tight};
    writer.shared.put(large, filled_bytes(writer.cache, 3 << 19, 1));
    CHECK_ERROR(out_of_memory, reader.shared.get_any(large));
    CHECK(reader.get(slice) == 1);
    CHECK(reader.shared.stats().resets == 0);
}

TEST_CASE("a full master fails a put, and not a load") {
    const RedisServer server{{"maxmemory 1"}};
    Workstation station{server.url()};
    CHECK_ERROR(remote_error, station.put(slice, 1));
    CHECK(station.get(slice) == 0);
    CHECK(station.get_or_load(slice, 2) == 2);
    CHECK(station.has_heard(ErrorCode::remote_error));
}

TEST_CASE("copies that the table has no room for are compared again, and never stale") {
    const RedisServer server;
    Workstation writer{server.url()};
    Workstation reader{server.url() + "?max_copies=1"};
    const auto id = [](int index) { return CacheId{"study", std::to_string(index)}; };
    for (const int offset : {1, 100}) {
        for (int index = 0; index < 50; ++index) {
            writer.put(id(index), index + offset);
        }
        reader.shared.sync();
        for (int read = 0; read < 100; ++read) {
            CHECK(reader.get(id(read % 50)) == read % 50 + offset);
        }
    }
    CHECK(reader.shared.stats().confirmed == 100);
}

TEST_CASE("a hook warms the cache, and prefetch fills it in the background") {
    const RedisServer server;
    Workstation writer{server.url()};
    const CacheId later{"study", "later"};
    writer.put(slice, 1);
    writer.put(later, 2);

    DataCache cache{small_cache()};
    MasterOptions options = patient();
    options.warm_up = [](MasterLocal& shared) { CHECK(shared.get_any(slice)); };
    MasterLocal shared{cache, server.url(), options};
    CHECK(cache.contains(slice));

    shared.prefetch(shared.items("study"));
    REQUIRE(eventually([&] { return shared.stats().refreshed == 1; }));
    CHECK(shared.get_any(later));
    CHECK(shared.stats().local_hits == 1);
}

TEST_CASE("a closed MasterLocal refuses calls, and leaves its cache open") {
    const RedisServer server;
    Workstation station{server.url()};
    station.put(slice, 1);
    const Registration view = station.shared.view("study");
    const NamedSettings named = station.shared.named_settings();
    station.shared.close();

    CHECK_ERROR(closed, station.get(slice));
    CHECK_ERROR(closed, station.get_or_load(slice, 2));
    CHECK_ERROR(closed, station.put(slice, 2));
    CHECK_ERROR(closed, station.shared.remove(slice));
    CHECK_ERROR(closed, named.list());
    CHECK_FALSE(station.shared.is_online());
    CHECK(station.local_copy(slice) == 1);
    CHECK(eventually([&] { return server.figure("connected_clients:") == 1; }));
}

}  // namespace
}  // namespace datacache::testing
