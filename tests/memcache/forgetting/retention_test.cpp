#include "tests/memcache/forgetting/setting.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;

TEST_CASE_METHOD(Setting, "no item outlives the retention time, however it was added") {
    options.retention = 10h;
    {
        DataCache cache{options};
        cache.add_persistent(id(0), make(cache, kib));
        cache.add_persistent(id(1, Persistence::eternal), make(cache, kib), {.expiry = 100h});
        cache.add_persistent(id(2), make(cache, kib), {.expiry = 1h});
        static_cast<void>(cache.get_or_load<Bytes>(id(3), [&] { return make(cache, kib); }));
        StreamWriter stream = cache.open_writer(id(4), mib);
        stream.write(make(cache, mib).span());
        stream.commit();
        cache.add(id(5), make(cache, kib));
        CHECK(cache.info(id(2))->expires_in == 1h);
        CHECK(cache.info(id(5))->expires_in == 10h);
    }

    // Neither a cache with no retention time nor new metadata gives an item longer.
    options.retention = std::chrono::milliseconds::max();
    clock->advance(9h);
    DataCache cache{options};
    CHECK(cache.set_metadata(id(0), "new"));
    CHECK(cache.items("study").size() == 4);
    clock->advance(1h);
    CHECK(cache.items("study").empty());
}

TEST_CASE("a retention time must be positive") {
    CHECK_ERROR(invalid_argument, DataCache{{.retention = 0ms}}.stats());
}

}  // namespace
}  // namespace datacache::testing
