// Records that are written straight from their objects.

#include <algorithm>
#include <atomic>
#include <string>
#include <vector>

#include <datacache/datacache.hpp>
#include <datacache/groups.hpp>
#include <datacache/nd_array.hpp>
#include <datacache/string_handler.hpp>

#include "tests/handlers/fixtures.hpp"
#include "tests/memcache/fixtures.hpp"

namespace datacache::testing {
namespace {

/// Its record is its text, written in pieces.
struct Patchwork {
    struct Piece {
        std::size_t bytes;
        bool is_in_place;
    };

    std::string text;
    std::vector<Piece> pieces;
};

template <Layout layout>
class PatchworkGroup final : public FileGroup<Patchwork, layout> {
    [[nodiscard]] std::size_t size(const Patchwork& patchwork) const override {
        return sizeof patchwork + patchwork.text.capacity();
    }

    void write(const Patchwork& patchwork, Output& out) const override {
        std::span<const std::byte> rest = std::as_bytes(std::span{patchwork.text});
        for (const Patchwork::Piece& piece : patchwork.pieces) {
            if (piece.is_in_place) {
                out.write_in_place(rest.first(piece.bytes));
            } else {
                out.write(rest.first(piece.bytes));
            }
            rest = rest.subspan(piece.bytes);
        }
    }

    void read(Patchwork& patchwork, Input& in, std::uint32_t /*version*/) const override {
        patchwork.text.resize(static_cast<std::size_t>(in.remaining_bytes()));
        in.read(std::as_writable_bytes(std::span{patchwork.text}));
    }
};

TEST_CASE("writes in place and plain ones make one record, in any order and under any layout") {
    const auto handler = GENERATE(make_handler<PatchworkGroup<Layout::distinct>>("test.patchwork", 1),
                                  make_handler<PatchworkGroup<Layout::common>>("test.patchwork", 1),
                                  make_handler<PatchworkGroup<Layout::blocked>>("test.patchwork", 1));
    constexpr std::size_t large = 300'001;  // More than the scratch space.
    const std::vector<std::vector<Patchwork::Piece>> cases{{{0, true}},
                                                           {{9, true}},
                                                           {{large, true}},
                                                           {{9, true}, {7, true}},
                                                           {{9, true}, {large, false}},
                                                           {{9, false}, {large, true}},
                                                           {{large, true}, {9, false}},
                                                           {{large, false}, {9, true}},
                                                           {{0, false}, {large, true}, {0, true}}};
    const auto text_for = [&](std::uint32_t number) {
        std::size_t length = 0;
        for (const Patchwork::Piece& piece : cases[number]) {
            length += piece.bytes;
        }
        return numbered_text(number + length).substr(number);
    };

    const TempDirectory directory;
    Options options = handler_options(directory, handler);
    options.blocked_file_size = 8 * mib;
    {
        DataCache cache{options};
        for (std::uint32_t number = 0; number < cases.size(); ++number) {
            cache.add_persistent(id(number),
                                 cache.alloc<Patchwork>(Patchwork{text_for(number), cases[number]}));
        }
        cache.close();
    }

    DataCache cache{options};
    for (std::uint32_t number = 0; number < cases.size(); ++number) {
        CAPTURE(number);
        const Ref<Patchwork> read = cache.get<Patchwork>(id(number));
        REQUIRE(read);
        CHECK((read->text == text_for(number)));
    }
}

TEST_CASE("large strings and NdArrays are made durable together") {
    const Disk disk;
    Gate gate;
    std::atomic<int> largest_batch{0};
    Options options = disk.options(32 * mib);
    options.handlers = {string_handler(), nd_array_handler()};
    DataCache cache{options};

    disk.measure_batches(largest_batch, gate);
    cache.add_persistent({"study", "first"}, make(cache, 512 * kib));
    gate.await_arrival();
    for (std::uint32_t number = 0; number < 8; number += 2) {
        cache.add_persistent(id(number), cache.alloc<std::string>(mib, 'x'));
        Owned<NdArray> array = cache.alloc<NdArray>(DType::uint8, NdArray::Shape{mib});
        std::ranges::fill(array->bytes(), std::byte{7});
        cache.add_persistent(id(number + 1), std::move(array));
    }
    gate.open();
    cache.close();
    CHECK(largest_batch == 8);
}

}  // namespace
}  // namespace datacache::testing
