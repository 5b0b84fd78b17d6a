// Writing items until they are durable, and reading them back with nothing in the page cache.

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <sstream>

#include <datacache/datacache.hpp>

#include "perf/benchmarks.hpp"
#include "perf/stores.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

constexpr std::size_t read_ahead_items = 32;

struct Workload {
    std::size_t item_bytes = 0;
    std::size_t items = 0;
    bool in_order = false;  ///< With read-ahead, where the store has any. Otherwise at random.

    [[nodiscard]] double gigabytes() const { return static_cast<double>(item_bytes * items) / 1e9; }
};

/// A store's figures: GB/s, and CPU seconds for each GB.
struct Figures {
    explicit Figures(const std::string& name)
        : write{name}, cold_read{name}, read_cpu{name}, warm_read{name} {}

    Series write;
    Series cold_read;
    Series read_cpu;
    Series warm_read;
};

/// Calls `visit` with the first word of each page, and the last of all, so that a mapped store reads it all.
template <class Visit>
void for_each_mark(std::size_t item_bytes, Visit&& visit) {
    for (std::size_t offset = 0; offset < item_bytes; offset += 4 * kib) {
        visit(offset);
    }
    visit(item_bytes - sizeof(std::uint32_t));
}

double write_all(Store& store, const Workload& work) {
    std::vector<std::byte> value(work.item_bytes);
    std::ranges::generate(value,
                          [random = std::mt19937{}]() mutable { return static_cast<std::byte>(random()); });

    const Stopwatch watch;
    for (std::uint32_t key = 0; key < work.items; ++key) {
        for_each_mark(value.size(),
                      [&](std::size_t offset) { std::memcpy(&value[offset], &key, sizeof key); });
        store.put(key, value);
    }
    store.flush();
    return work.gigabytes() / watch.seconds();
}

void read_all(const StoreKind& kind, const Settings& settings, const Workload& work, Series& speed,
              Series* cpu) {
    std::vector<std::uint32_t> keys(work.items);
    std::iota(keys.begin(), keys.end(), 0);
    if (!work.in_order) {
        std::ranges::shuffle(keys, std::mt19937{});
    }

    std::uint32_t key = 0;
    bool right = true;
    const Store::Visit check = [&](std::span<const std::byte> value) {
        right = right && value.size() == work.item_bytes;
        for_each_mark(work.item_bytes, [&](std::size_t offset) {
            right = right && std::memcmp(&value[offset], &key, sizeof key) == 0;
        });
    };

    const Stopwatch watch;
    const std::unique_ptr<Store> store = kind.open(settings.directory);
    for (std::size_t next = 0, expected = 0; next < keys.size(); ++next) {
        if (work.in_order && expected < std::min(keys.size(), next + read_ahead_items)) {
            const std::size_t count = std::min(read_ahead_items, keys.size() - expected);
            store->expect(std::span{keys}.subspan(expected, count));
            expected += count;
        }
        key = keys[next];
        store->get(key, check);
    }

    speed.values.push_back(work.gigabytes() / watch.seconds());
    if (cpu != nullptr) {
        cpu->values.push_back(watch.cpu_seconds() / work.gigabytes());
    }
    require(right, kind.name + " gave a wrong item");
}

void run_store(const StoreKind& kind, const Settings& settings, const Workload& work, Figures& figures) {
    clear(settings.directory);
    figures.write.values.push_back(write_all(*kind.open(settings.directory), work));
    make_cold(settings.directory);
    read_all(kind, settings, work, figures.cold_read, &figures.read_cpu);
    read_all(kind, settings, work, figures.warm_read, nullptr);
}

double fio_speed(const Settings& settings, const Workload& work, bool write) {
    const bool has_uring = DataCache{{.directory = settings.directory / "probe"}}.stats().io == Io::uring;
    std::string file = settings.directory / "fio";
    for (std::size_t colon = 0; (colon = file.find(':', colon)) != std::string::npos; colon += 2) {
        file.insert(colon, "\\");  // To fio, a colon separates file names.
    }

    std::istringstream fields{
        output_of({"fio", "--name=limit", "--filename=" + file, write ? "--rw=write" : "--rw=read",
                   has_uring ? "--ioengine=io_uring" : "--ioengine=libaio", "--direct=1", "--iodepth=8",
                   "--end_fsync=1", "--bs=" + std::to_string(work.item_bytes),
                   "--size=" + std::to_string(work.item_bytes * work.items), "--output-format=terse",
                   "--terse-version=3"})};

    std::string kib_per_second;
    for (int field = 0; field < (write ? 48 : 7); ++field) {
        std::getline(fields, kib_per_second, ';');
    }
    return std::stod(kib_per_second) * 1024 / 1e9;
}

/// The figures of DataCache, of its portable engine, and then of each peer. `limit` is fio's, if wanted.
std::vector<Figures> run_all(const Settings& settings, const Workload& work,
                             const std::vector<StoreKind>& peers, Figures* limit) {
    std::vector<StoreKind> kinds{datacache_store(Io::automatic), datacache_store(Io::portable)};
    kinds.insert(kinds.end(), peers.begin(), peers.end());
    std::vector<Figures> all;
    all.reserve(kinds.size());
    for (const StoreKind& kind : kinds) {
        all.emplace_back(kind.name);
    }

    for (std::size_t round = 0; round < settings.rounds; ++round) {
        for (std::size_t turn = 0; turn < kinds.size(); ++turn) {
            const std::size_t index = (round + turn) % kinds.size();
            run_store(kinds[index], settings, work, all[index]);
        }
        if (limit != nullptr) {
            clear(settings.directory);
            limit->write.values.push_back(fio_speed(settings, work, true));
            limit->cold_read.values.push_back(fio_speed(settings, work, false));
        }
    }
    return all;
}

std::vector<Series> ours_and_peers(const std::vector<Figures>& all, Series Figures::* figure) {
    std::vector<Series> series{all[0].*figure};
    for (std::size_t peer = 2; peer < all.size(); ++peer) {
        series.push_back(all[peer].*figure);
    }
    return series;
}

void compare_tenfold(const Settings& settings, Results& results, Workload work, const Figures& full,
                     const std::string& size) {
    work.items = work.items / 10 + 1;
    Figures tenth{"a tenth as many"};
    for (std::size_t round = 0; round < settings.rounds; ++round) {
        run_store(datacache_store(Io::automatic), settings, work, tenth);
    }
    results.compare("Write " + size + " items, at scale", "GB/s", Better::higher, {full.write, tenth.write});
    results.compare("Read " + size + " items cold, at scale", "GB/s", Better::higher,
                    {full.cold_read, tenth.cold_read});
}

}  // namespace

void bench_large_items(const Settings& settings, Results& results) {
    const Workload work{512 * kib, settings.scaled(1500), true};
    Figures fio{"fio"};
    const std::vector<Figures> all =
        run_all(settings, work, {plain_files_store(), sqlite_store(), rocksdb_store(), lmdb_store()}, &fio);
    const Figures& ours = all[0];
    const Figures& portable = all[1];
    const Figures& fastest_reader = *std::ranges::max_element(
        all.begin() + 2, all.end(), {}, [](const Figures& peer) { return peer.cold_read.median(); });

    const auto speeds = [&](const char* what, std::vector<Series> series, std::optional<double> target = {}) {
        results.compare(what, "GB/s", Better::higher, std::move(series), target);
    };
    speeds("Write 512 KiB items and flush, beside the device", {ours.write, fio.write}, 0.85);
    speeds("Write 512 KiB items and flush", ours_and_peers(all, &Figures::write), 1);
    speeds("Read 512 KiB items cold, beside the device", {ours.cold_read, fio.cold_read}, 0.9);
    speeds("Read 512 KiB items cold", ours_and_peers(all, &Figures::cold_read), 1);
    results.compare("CPU to read 512 KiB items cold", "s/GB", Better::lower,
                    {ours.read_cpu, fastest_reader.read_cpu}, 2);
    speeds("Read 512 KiB items again, page cache warm", ours_and_peers(all, &Figures::warm_read));
    speeds("Write 512 KiB items, by engine", {ours.write, portable.write});
    speeds("Read 512 KiB items cold, by engine", {ours.cold_read, portable.cold_read});
    compare_tenfold(settings, results, work, ours, "512 KiB");
}

void compare_large_items(const Settings& settings, Results& results, const StoreKind& ours,
                         const StoreKind& peer, double target) {
    const Workload work{512 * kib, settings.scaled(1500), true};
    Figures first{ours.name};
    Figures second{peer.name};
    for (std::size_t turn = 0; turn < 2 * settings.rounds; ++turn) {
        const bool is_ours = (turn + turn / 2) % 2 == 0;
        run_store(is_ours ? ours : peer, settings, work, is_ours ? first : second);
    }
    results.compare("Write 512 KiB items and flush, " + ours.name, "GB/s", Better::higher,
                    {first.write, second.write}, target);
    results.compare("Read 512 KiB items cold, " + ours.name, "GB/s", Better::higher,
                    {first.cold_read, second.cold_read}, target);
}

void bench_small_items(const Settings& settings, Results& results) {
    const Workload work{4 * kib, settings.scaled(100'000), false};
    const std::vector<Figures> all =
        run_all(settings, work, {sqlite_store(), rocksdb_store(), lmdb_store()}, nullptr);

    results.compare("Write 4 KiB items and flush", "GB/s", Better::higher,
                    ours_and_peers(all, &Figures::write), 1);
    results.compare("Read 4 KiB items cold, at random", "GB/s", Better::higher,
                    ours_and_peers(all, &Figures::cold_read), 1);
    results.compare("Write 4 KiB items, by engine", "GB/s", Better::higher, {all[0].write, all[1].write});
    compare_tenfold(settings, results, work, all[0], "4 KiB");
}

}  // namespace datacache::perf
