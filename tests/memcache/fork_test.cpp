#include <sys/wait.h>
#include <unistd.h>

#include "tests/memcache/fixtures.hpp"

using namespace datacache;
using namespace datacache::testing;

TEST_CASE("a forked child is told that it cannot use the cache, and can drop it", "[native]") {
    const Disk disk;
    auto cache = std::make_unique<DataCache>(disk.options(4 * mib));
    add_series(*cache, 3, 10);
    Ref<Bytes> pinned = cache->get<Bytes>(id(0));
    Owned<Bytes> owned = make(*cache, 10);
    Edit<Bytes> edit = cache->edit<Bytes>(id(1));
    StreamWriter writer = cache->open_writer(id(5), mib);
    Prefetch prefetch = cache->prefetch({id(2)});
    Pending<Bytes> pending = cache->get_async<Bytes>(id(2));

    const pid_t child = ::fork();
    if (child == 0) {
        const std::vector<std::function<void()>> calls{[&] { cache->flush(); },
                                                       [&] { cache->close(); },
                                                       [&] { static_cast<void>(cache->get<Bytes>(id(0))); },
                                                       [&] { static_cast<void>(cache->alloc<Bytes>(1)); },
                                                       [&] { static_cast<void>(cache->stats()); },
                                                       [&] { cache->remove(id(0)); },
                                                       [&] { edit.release_modified(); },
                                                       [&] { writer.commit(); },
                                                       [&] { prefetch.wait(); },
                                                       [&] { pending.get(); }};
        const bool all_refused = std::ranges::all_of(calls, [](const std::function<void()>& call) {
            return mentions(error_of(call), "after fork()");
        });
        const bool is_readable = holds(pinned, 10, 0);

        pinned.reset();
        owned.reset();
        edit.reset();
        writer = {};
        pending = {};
        cache.reset();
        ::_exit(all_refused && is_readable ? 0 : 1);
    }

    int status = -1;
    REQUIRE(::waitpid(child, &status, 0) == child);
    CHECK(status == 0);

    // The child has left the parent's files alone.
    writer.write(owned.bytes());
    writer.commit();
    cache->trim();
    CHECK(holds(cache->get<Bytes>(id(5)), 10, 0));
}
