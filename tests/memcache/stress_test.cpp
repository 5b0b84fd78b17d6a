// Many threads at once, checking every byte and the budget.

#include <charconv>

#include "tests/memcache/fixtures.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

constexpr std::uint32_t thread_count = 4;
constexpr std::uint32_t key_count = 64;
constexpr std::size_t stress_budget = 3 * mib;

/// Each id has one thread that changes it, so that any reader can tell which versions it may see.
class Stress {
public:
    explicit Stress(DataCache& cache) : cache_{cache} {}

    bool run(std::uint32_t thread) {
        std::mt19937 random{thread};
        for (int step = 0; step < 1500; ++step) {
            const auto key = static_cast<std::uint32_t>(random() % key_count);
            const auto roll = static_cast<std::uint32_t>(random() % 100);
            if (roll < 30) {
                change(key / thread_count * thread_count + thread, roll);
            } else if (roll < 36) {
                disturb(key, roll - 30);
            } else if (!read(key)) {
                return false;
            }

            if (cache_.stats().memory_bytes > stress_budget) {
                return false;
            }
        }
        return true;
    }

private:
    static std::uint32_t seed_of(std::uint32_t key, std::uint32_t version) {
        return version * key_count + key;
    }

    static std::size_t size_of(std::uint32_t seed) {
        const std::size_t mixed = seed * 2654435761U;
        return mixed % 3 == 0 ? mixed % (250 * kib) : mixed % (5 * kib);
    }

    void change(std::uint32_t key, std::uint32_t roll) {
        const std::uint32_t version = versions_.at(key) + 1;
        const std::uint32_t seed = seed_of(key, version);
        const ItemOptions options{.priority = static_cast<Priority>(roll % 3),
                                  .metadata = std::to_string(version)};

        if (roll < 3) {
            cache_.remove(id(key));
        } else if (roll < 6) {
            cache_.add(id(key), make(cache_, size_of(seed), seed), options);
        } else if (roll < 8) {
            StreamWriter writer = cache_.open_writer(id(key), mib, options);
            writer.write(make(cache_, size_of(seed), seed).span());
            writer.commit();
        } else {
            cache_.add_persistent(id(key), make(cache_, size_of(seed), seed), options);
        }
        versions_.at(key) = version;
    }

    void disturb(std::uint32_t key, std::uint32_t roll) {
        if (roll < 2) {
            cache_.get_async<Bytes>(id(key + roll), Urgency::low).on_done([] {});
            cache_.prefetch({id(key), id(key + 1), id(key + 2)});
        } else if (roll < 4) {
            cache_.set_priority(id(key), static_cast<Priority>(key % 3));
        } else if (roll < 5) {
            cache_.flush();
        } else if (key % 4 == 0) {
            cache_.trim();
        } else if (key % 4 == 1) {
            cache_.notify_pressure(static_cast<Pressure>(key % 3));
            cache_.notify_pressure(Pressure::none);
        } else if (key % 8 == 2) {
            cache_.evict_group("study");
        } else {
            static_cast<void>(cache_.items("study"));
        }
    }

    bool read(std::uint32_t key) {
        const std::uint32_t oldest = versions_.at(key);
        const Ref<Bytes> ref = cache_.get<Bytes>(id(key));
        if (!ref) {
            return true;
        }

        std::uint32_t version = 0;
        std::from_chars(ref.metadata().data(), ref.metadata().data() + ref.metadata().size(), version);
        const std::uint32_t seed = seed_of(key, version);
        return version >= oldest && holds(ref, size_of(seed), seed);
    }

    DataCache& cache_;
    std::array<std::atomic<std::uint32_t>, key_count> versions_{};
};

}  // namespace

TEST_CASE("threads never see a wrong byte or an outdated value, and the budget holds") {
    const auto [io, layout] =
        GENERATE(std::pair{Io::automatic, Layout::automatic}, std::pair{Io::portable, Layout::common},
                 std::pair{Io::automatic, Layout::blocked});
    const Disk disk{io};
    const auto source = std::make_shared<CountingSource>();
    Options options = disk.options(stress_budget);
    options.memory_source = source;
    options.allocation_timeout = 1min;
    options.layout = layout;
    options.blocked_file_size = 16 * mib;
    options.eviction = layout == Layout::common ? Eviction::adaptive : Eviction::lru;
    DataCache cache{options};

    Stress stress{cache};
    CHECK(on_threads(thread_count, [&](std::uint32_t thread) { return stress.run(thread); }) == no_failure);
    cache.close();

    const Stats stats = cache.stats();
    CHECK(stats.disk_hits > 0);
    CHECK(stats.evictions > 0);
    CHECK(stats.damaged + stats.write_errors == 0);
    CHECK(source->peak_bytes <= stress_budget);
    CHECK(source->live_bytes == 0);
}

TEST_CASE("hits race with eviction and replacement in memory") {
    Options options = in_memory(256 * kib);
    options.allocation_timeout = 1min;
    DataCache cache{options};
    const std::vector<CacheId> all = ids(100);

    CHECK(on_threads(thread_count, [&](std::uint32_t thread) {
              std::mt19937 random{thread};
              for (int step = 0; step < 20'000; ++step) {
                  const auto key = static_cast<std::uint32_t>(random() % all.size());
                  const Ref<Bytes> ref =
                      cache.get_or_load<Bytes>(all[key], [&] { return make(cache, 3 * kib, key); });
                  if (step % 16 == 0) {
                      cache.set_metadata(all[key], "changed");
                      cache.remove(all[(key + 1) % all.size()]);
                  }
                  if (!holds(ref, 3 * kib, key) || ref.metadata().size() % 7 != 0) {
                      return false;
                  }
              }
              return true;
          }) == no_failure);

    cache.trim();
    CHECK(cache.stats().memory_bytes == 0);
}

TEST_CASE("closing races with every kind of call") {
    const Disk disk;
    Options options = disk.options(2 * mib);
    options.allocation_timeout = 1min;
    DataCache cache{options};
    Stress stress{cache};

    CHECK(on_threads(thread_count, [&](std::uint32_t thread) {
              if (thread == 0) {
                  const bool busy = eventually([&] { return cache.stats().disk_hits > 10; });
                  cache.close();
                  return busy;
              }

              bool right = true;
              const auto until_closed = [&] {
                  while (right) {
                      right = stress.run(thread);
                  }
              };
              return error_code_of(until_closed) == ErrorCode::closed;
          }) == no_failure);
    CHECK(cache.stats().items == 0);
}
