// Plays a series four times the size of the memory budget. Run it twice: the second run decodes nothing.

#include <algorithm>
#include <cstdint>
#include <iostream>
#include <string>

#include <datacache/datacache.hpp>

constexpr std::int16_t slice_count = 128;
constexpr std::uint64_t slice_pixels = 512 * 512;

int main(int argc, char** argv) {
    datacache::Options options;
    options.memory_limit = 16 << 20;
    options.directory = argc > 1 ? argv[1] : "quickstart-cache";
    datacache::DataCache cache{options};

    int decoded = 0;
    int wrong = 0;
    for (std::int16_t slice = 0; slice < slice_count; ++slice) {
        // Called only on a miss. The buffer comes from the pool, and passes to the cache without a copy.
        const auto decode = [&] {
            auto pixels = cache.alloc<std::int16_t[]>(slice_pixels);
            std::ranges::fill(pixels.span(), slice);
            ++decoded;
            return pixels;
        };

        const datacache::CacheId id{"study-1", "slice-" + std::to_string(slice)};
        const auto pixels = cache.get_or_load<std::int16_t[]>(id, decode);  // Pinned while it lives.
        if (pixels.span().front() != slice || pixels.span().back() != slice) {
            ++wrong;
        }
    }
    cache.close();

    std::cout << "Played " << slice_count << " slices and decoded " << decoded << ", with " << wrong
              << " wrong.\n";
    return wrong == 0 ? 0 : 1;
}
