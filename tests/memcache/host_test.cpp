// What a host such as Python asks of the core: guarding the items that it lends out, and ending waits.

#include "memcache/internal/interruption.hpp"
#include "memcache/internal/lending.hpp"
#include "tests/memcache/fixtures.hpp"

namespace datacache::testing {
namespace {

void scribble_on(const AnyRef& ref) {
    const_cast<std::byte&>(ref.bytes().back()) ^= std::byte{1};
}

struct HostInterrupt {};

[[noreturn]] void interrupt_the_wait() {
    throw HostInterrupt{};
}

}  // namespace

TEST_CASE("an item that was lent is stored only if it is unchanged") {
    const std::size_t size = GENERATE(std::size_t{100}, 512 * kib);
    const Disk disk;
    {
        DataCache cache{disk.options()};
        Gate gate;
        disk.hold(FileOperation::write, gate);
        const Ref<Bytes> changed = cache.add_persistent(id(0), make(cache, size, 0));
        const Ref<Bytes> unchanged = cache.add_persistent(id(1), make(cache, size, 1));
        gate.await_arrival();

        detail::lend(changed);
        detail::lend(unchanged);
        scribble_on(changed);
        gate.open();
        CHECK(mentions(error_of([&] { cache.flush(); }), "changed through a read-only view"));
        disk.recover();
    }

    DataCache cache{disk.options()};
    CHECK_FALSE(cache.contains(id(0)));
    CHECK(holds(cache.get<Bytes>(id(1)), size, 1));
}

TEST_CASE("new metadata does not store the changed buffer of an item that was lent") {
    const Disk disk;
    DataCache cache{disk.options()};
    const Ref<Bytes> lent = cache.add_persistent(id(0), make(cache, 64 * kib, 7));
    cache.flush();
    detail::lend(lent);
    scribble_on(lent);

    CHECK(cache.set_metadata(id(0), "new"));
    cache.trim();
    const Ref<Bytes> stored = cache.get<Bytes>(id(0));
    CHECK(holds(stored, 64 * kib, 7));
    CHECK(stored.metadata() == "new");
}

TEST_CASE("a buffer that was lent is an ordinary one when it is reused") {
    const Disk disk;
    DataCache cache{disk.options()};
    for (std::uint32_t seed = 0; seed < 4; ++seed) {
        detail::lend(cache.add_persistent(id(0), make(cache, 64 * kib, seed)));
        cache.flush();
    }
    CHECK(cache.stats().pool_hits > 0);
}

TEST_CASE("a host can end a wait for memory or for another thread's load") {
    Options options = in_memory(8 * mib);
    options.allocation_timeout = std::chrono::hours{1};
    DataCache cache{options};
    const Owned<Bytes> held = cache.alloc<Bytes>(5 * mib);

    Gate gate;
    Pending<Bytes> loading = cache.get_or_load_async<Bytes>(id(0), [&] {
        gate.pass();
        return make(cache, kib);
    });
    gate.await_arrival();

    {
        const detail::Interruptible scope{interrupt_the_wait};
        CHECK_THROWS_AS(cache.alloc<Bytes>(5 * mib), HostInterrupt);
        CHECK_THROWS_AS(cache.get_or_load<Bytes>(id(0), [] { return Owned<Bytes>{}; }), HostInterrupt);
    }
    gate.open();
    CHECK(holds(loading.get(), kib, 0));
}

}  // namespace datacache::testing
