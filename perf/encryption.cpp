// The same cache, with a key and without.

#include <array>
#include <vector>

#include <datacache/cipher.hpp>
#include <datacache/datacache.hpp>

#include "perf/benchmarks.hpp"
#include "perf/workload.hpp"

namespace datacache::perf {
namespace {

/// It has a directory, which hears of every hit for the order of its sweep.
class ResidentItems {
public:
    ResidentItems(const std::filesystem::path& directory, std::shared_ptr<const Cipher> key,
                  std::size_t items)
        : cache_{{.memory_limit = 256 * mib, .directory = directory, .cipher = std::move(key)}} {
        for (std::size_t index = 0; index < items; ++index) {
            Owned<std::uint64_t[]> value = cache_.alloc<std::uint64_t[]>(8);
            value[0] = index;
            cache_.add_persistent(ids_.emplace_back("study", std::to_string(index)), std::move(value));
        }
        cache_.flush();
    }

    /// In millions a second.
    double hit_rate(std::size_t hits) {
        constexpr std::size_t prime_stride = 7919;
        bool right = true;
        const Stopwatch watch;
        for (std::size_t count = 0, index = 0; count < hits; ++count) {
            index = (index + prime_stride) % ids_.size();
            right &= cache_.get<std::uint64_t[]>(ids_[index])[0] == index;
        }
        require(right, "a hit gave the wrong item");
        return static_cast<double>(hits) / watch.seconds() / 1e6;
    }

private:
    DataCache cache_;
    std::vector<CacheId> ids_;
};

}  // namespace

void bench_encryption(const Settings& settings, Results& results) {
    const std::shared_ptr<const Cipher> key = make_cipher(std::array<std::byte, Cipher::key_bytes>{});
    const Workload work = slice_workload(settings);
    const std::vector<Speeds> speeds = run_in_turns(
        settings.turns(3), {runner_for(settings, datacache_store("with a key", {.cipher = key}), work),
                            runner_for(settings, datacache_store("no key"), work)});
    results.compare("Write 512 KiB items and flush, with a key", "GB/s", Better::higher,
                    {speeds[0].write, speeds[1].write}, 0.7);
    results.compare("Read 512 KiB items cold, with a key", "GB/s", Better::higher,
                    {speeds[0].cold_read, speeds[1].cold_read}, 0.7);

    // So many that the hits are applied as they come, and not only before the next change.
    const std::size_t items = settings.scaled(30'000);
    const std::size_t hits = settings.scaled(1'000'000);
    ResidentItems encrypted{settings.directory / "with-key", key, items};
    ResidentItems clear{settings.directory / "no-key", nullptr, items};
    results.compare("Memory hit, 30,000 items, with a key", "M/s", Better::higher,
                    alternate(settings.turns(5), {{"with a key", [&] { return encrypted.hit_rate(hits); }},
                                                  {"no key", [&] { return clear.hit_rate(hits); }}}));
}

}  // namespace datacache::perf
