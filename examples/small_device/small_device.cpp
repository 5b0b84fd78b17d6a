// Keeps 8 MiB of map tiles behind a budget of 1 MiB, and prints what that costs the process.

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <iostream>
#include <string>

#include <datacache/datacache.hpp>

namespace {

constexpr int tile_count = 512;
constexpr std::uint64_t tile_bytes = 16 << 10;

/// The process's resident heap, stacks and buffers, without its code.
long anonymous_kib() {
    std::ifstream status{"/proc/self/status"};
    std::string word;
    while (status >> word && word != "RssAnon:") {
    }
    long kib = 0;
    status >> kib;
    return kib;
}

datacache::CacheId tile_id(int tile) {
    return {"map", std::to_string(tile)};
}

}  // namespace

int main(int argc, char** argv) {
    const long before_kib = anonymous_kib();

    datacache::Options options;
    options.memory_limit = 1 << 20;
    options.directory = argc > 1 ? argv[1] : "small-device-cache";
    datacache::DataCache cache{options};

    const auto report = [&](const char* moment) {
        std::cout << moment << ": the cache counts " << cache.stats().memory_bytes / 1024
                  << " KiB, and the process has grown by " << anonymous_kib() - before_kib << " KiB\n";
    };
    cache.wait_for_scan();
    report("Idle");

    for (int tile = 0; tile < tile_count; ++tile) {
        auto bytes = cache.alloc<std::uint8_t[]>(tile_bytes);
        std::ranges::fill(bytes.span(), static_cast<std::uint8_t>(tile));
        cache.add_persistent(tile_id(tile), std::move(bytes));
    }
    for (int tile = 0; tile < tile_count; ++tile) {
        const auto bytes = cache.get<std::uint8_t[]>(tile_id(tile));
        if (!bytes || bytes.span().back() != static_cast<std::uint8_t>(tile)) {
            std::cerr << "Tile " << tile << " did not come back.\n";
            return 1;
        }
    }
    report("Full");

    cache.trim();
    report("Trimmed");
    return cache.stats().peak_memory_bytes <= options.memory_limit ? 0 : 1;
}
