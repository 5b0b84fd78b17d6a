#include <cstring>
#include <random>
#include <vector>

#include <datacache/blosc.hpp>
#include <datacache/datacache.hpp>
#include <datacache/nd_array.hpp>

#include "tests/handlers/fixtures.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

using Bytes = std::vector<std::byte>;

/// 16-bit samples with five bits of noise, as in a CT.
Bytes noisy_image(std::size_t size_bytes) {
    std::mt19937 random{1};
    Bytes bytes(size_bytes, std::byte{4});
    for (std::size_t index = 0; index < size_bytes; index += 2) {
        bytes[index] = static_cast<std::byte>(random() % 32);
    }
    return bytes;
}

Bytes compress(Compression compression, std::size_t element_bytes, const Bytes& in) {
    Bytes out(in.size() + 100);
    out.resize(blosc_codec()->compress(compression, element_bytes, in, out));
    out.shrink_to_fit();  // So that a sanitizer sees a read past the end.
    return out;
}

Compression each_compression() {
    return GENERATE(Compression::lz4, Compression::zstd);
}

Options compressing_options(const TempDirectory& directory, Compression compression) {
    Options options = handler_options(directory, nd_array_handler());
    options.compression = compression;
    options.codec = blosc_codec();
    return options;
}

void add_bytes(DataCache& cache, const CacheId& id, const Bytes& bytes, const ItemOptions& options = {}) {
    Owned<std::int16_t[]> pixels = cache.alloc<std::int16_t[]>(bytes.size() / 2);
    std::memcpy(pixels.data(), bytes.data(), bytes.size());
    cache.add_persistent(id, std::move(pixels), options);
}

bool same_bytes(std::span<const std::byte> a, const Bytes& b) {
    return a.size() == b.size() && std::memcmp(a.data(), b.data(), b.size()) == 0;
}

/// The space that the cache's items take once they are written.
std::uint64_t flushed_disk_bytes(DataCache& cache) {
    cache.flush();
    cache.wait_for_scan();
    return cache.stats().disk_bytes;
}

TEST_CASE("blosc gives back any length at any element width") {
    const Compression compression = each_compression();
    for (const std::size_t size : {1U, 15U, 128U, 1001U, 4096U, 65'536U, 70'002U}) {
        const Bytes original = noisy_image(size);
        for (const std::size_t width : {0U, 1U, 2U, 3U, 4U, 8U, 1000U}) {
            INFO(size << " bytes in elements of " << width);
            Bytes expanded(size);
            REQUIRE(blosc_codec()->decompress(compression, compress(compression, width, original), expanded));
            CHECK(same_bytes(expanded, original));
        }
    }
}

TEST_CASE("blosc finds the element width of plain bytes") {
    const Compression compression = each_compression();
    const Bytes image = noisy_image(65'536);
    const std::size_t with_width = compress(compression, 2, image).size();

    CHECK(with_width < image.size() * 2 / 5);
    CHECK(compress(compression, 1, image).size() <= with_width * 11 / 10);
}

TEST_CASE("blosc reports a result that does not fit") {
    const Compression compression = each_compression();
    const Bytes image = noisy_image(65'536);
    for (const std::size_t room : {0U, 15U, 16U, 17U, 20U, 1000U}) {
        Bytes out(room);
        CHECK(blosc_codec()->compress(compression, 2, image, out) == 0);
    }
    CHECK(compress(Compression::none, 2, image).empty());
}

TEST_CASE("blosc does not trust what it expands") {
    const Compression compression = each_compression();
    const Compression other = compression == Compression::lz4 ? Compression::zstd : Compression::lz4;
    const auto codec = blosc_codec();
    const Bytes packed = compress(compression, 2, noisy_image(4096));
    Bytes out(4096);

    CHECK_FALSE(codec->decompress(other, packed, out));
    CHECK_FALSE(codec->decompress(compression, packed, std::span{out}.first(4095)));
    for (const std::size_t size : {std::size_t{0}, std::size_t{15}, std::size_t{16}, packed.size() - 1}) {
        CHECK_FALSE(codec->decompress(compression, std::span{packed}.first(size), out));
    }

    // Bytes 4 to 7, and 12 to 23, are lengths and offsets. Damage to others is for the checksum to find.
    for (std::size_t position = 0; position < 64; ++position) {
        for (const int flipped : {0x01, 0x80, 0xff}) {
            Bytes damaged = packed;
            damaged[position] ^= static_cast<std::byte>(flipped);
            const bool expanded = codec->decompress(compression, damaged, out);
            if (position / 4 == 1 || (position >= 12 && position < 24)) {
                CHECK_FALSE(expanded);
            }
        }
    }
}

TEST_CASE("compressed arrays and objects take less of the disk, and read back") {
    const TempDirectory directory;
    const Bytes image = noisy_image(1 << 20);
    {
        DataCache cache{compressing_options(directory, each_compression())};
        add_bytes(cache, {"g", "array"}, image);
        Owned<NdArray> object = cache.alloc<NdArray>(DType::int16, NdArray::Shape{512, 1024});
        std::memcpy(object->bytes().data(), image.data(), image.size());
        cache.add_persistent({"g", "object"}, std::move(object));

        CHECK(flushed_disk_bytes(cache) < image.size());
    }

    DataCache cache{compressing_options(directory, Compression::none)};
    CHECK(same_bytes(cache.get_any({"g", "array"}).bytes(), image));
    const Ref<NdArray> object = cache.get<NdArray>({"g", "object"});
    REQUIRE(object);
    CHECK(same_bytes(object->bytes(), image));
}

TEST_CASE("what does not shrink takes no more room, and reads back") {
    Bytes noise(256 << 10);
    std::mt19937 random{1};
    for (std::byte& byte : noise) {
        byte = static_cast<std::byte>(random());
    }

    const auto stored_bytes = [&](Compression compression) {
        const TempDirectory directory;
        DataCache cache{compressing_options(directory, compression)};
        add_bytes(cache, {"g", "noise"}, noise);
        cache.trim();
        CHECK(same_bytes(cache.get_any({"g", "noise"}).bytes(), noise));
        return flushed_disk_bytes(cache);
    };
    CHECK(stored_bytes(each_compression()) <= stored_bytes(Compression::none));
}

TEST_CASE("a cache without the codec names it, and keeps the record") {
    const TempDirectory directory;
    const Bytes image = noisy_image(200'000);
    {
        DataCache cache{compressing_options(directory, Compression::none)};
        add_bytes(cache, {"g", "packed"}, image, {.compression = Compression::zstd});
        add_bytes(cache, {"g", "plain"}, image);
    }
    {
        DataCache cache{handler_options(directory, nullptr)};
        const std::optional<Error> error = error_of([&] { return cache.get_any({"g", "packed"}); });
        REQUIRE(error);
        CHECK(error->code() == ErrorCode::missing_codec);
        CHECK(std::string{error->what()}.find("zstd") != std::string::npos);
        CHECK(same_bytes(cache.get_any({"g", "plain"}).bytes(), image));
        CHECK_ERROR(missing_codec, add_bytes(cache, {"g", "more"}, image, {.compression = Compression::lz4}));
    }

    DataCache cache{compressing_options(directory, Compression::none)};
    CHECK(same_bytes(cache.get_any({"g", "packed"}).bytes(), image));
}

}  // namespace
}  // namespace datacache::testing
