#include <algorithm>
#include <atomic>

#include <datacache/dicom.hpp>

#include "tests/dicom/made_up_stack.hpp"
#include "tests/support/cursor_play.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

dicom::Series only_series_in(const std::filesystem::path& folder, DataCache& cache) {
    const dicom::Catalog catalog = dicom::open_series({&folder, 1}, cache);
    REQUIRE(catalog.series.size() == 1);
    return catalog.series.front();
}

TEST_CASE("a cursor gives a stack's frames in slice order, ready to draw, and outlives its series") {
    const TempDirectory folder;
    const std::vector<std::uint16_t> voxels = MadeUpStack{}.with_slices(12).write(folder.path());
    DataCache cache{{.memory_limit = 8 << 20, .watch_pressure = false}};
    Cursor cursor{cache, dicom::frames_of(only_series_in(folder.path(), cache))};

    REQUIRE(cursor.size() == 12);
    const std::size_t pixels = voxels.size() / 12;
    for (std::size_t slice = 12; slice-- > 0;) {
        const AnyRef frame = await_frame(cursor, slice);
        REQUIRE(frame);
        CHECK(std::ranges::equal(frame.bytes(),
                                 std::as_bytes(std::span{voxels}.subspan(slice * pixels, pixels))));
        CHECK(dicom::draw(frame).samples.size() == pixels);
    }
}

TEST_CASE("a cursor on a series goes through its stacks one after another") {
    const TempDirectory folder;
    MadeUpStack made;
    made.change = [](std::size_t slice, DicomBuilder& file) {
        if (slice == 1) {
            file.set(tag::orientation, "DS", R"(0\1\0\0\0\-1)");
        }
    };
    made.with_slices(5).write(folder.path());
    DataCache cache{{.memory_limit = 8 << 20, .watch_pressure = false}};
    const dicom::Series series = only_series_in(folder.path(), cache);
    CHECK(dicom::frames_of(dicom::stacks_of(series).front()).frames.size() == 4);
    CHECK(dicom::frames_of(dicom::Series{}).frames.empty());

    Cursor cursor{cache, dicom::frames_of(series)};
    std::vector<std::uint16_t> corners;
    corners.reserve(cursor.size());
    for (std::size_t index = 0; index < cursor.size(); ++index) {
        corners.push_back(await_frame(cursor, index).as<std::uint16_t[]>()[0]);
    }
    CHECK(corners == std::vector{made.value(0, 0, 0), made.value(2, 0, 0), made.value(3, 0, 0),
                                 made.value(4, 0, 0), made.value(1, 0, 0)});
}

TEST_CASE("a file that has gone fails alone under a cursor") {
    const TempDirectory folder;
    MadeUpStack{}.with_slices(5).write(folder.path());
    DataCache cache{{.memory_limit = 8 << 20, .watch_pressure = false}};
    Cursor cursor{cache, dicom::frames_of(only_series_in(folder.path(), cache))};
    std::filesystem::remove(folder.path() / "2.dcm");

    CHECK_FALSE(await_frame(cursor, 2));
    CHECK(cursor.failure(2));
    CHECK(eventually([&] { return cursor.progress() == CursorProgress{4, 1, 5}; }));
}

TEST_CASE("the CT plays through a cursor within the budget, and is decoded only once") {
    const std::optional<std::filesystem::path> data = test_data();
    if (!data) {
        return;
    }
    const auto rows = read_table(*data / "dicom/series.tsv");
    const auto ct =
        std::ranges::find(rows, "ct-chest-jpegls", [](const auto& row) { return row.at("folder"); });
    REQUIRE(ct != rows.end());

    const TempDirectory folder;
    for (const bool is_warm : {false, true}) {
        DataCache cache{{.memory_limit = 32 << 20, .directory = folder.path(), .watch_pressure = false}};
        Sequence sequence = dicom::frames_of(only_series_in(*data / "dicom/ct-chest-jpegls", cache));
        std::atomic<std::size_t> decoded{0};
        sequence.load = [&decoded, load = sequence.load](DataCache& into, std::size_t index) {
            ++decoded;
            return load(into, index);
        };
        Cursor cursor{cache, sequence, {.fills_disk = true}};

        CHECK(std::to_string(crc_sum_through(cursor)) == ct->at("crc_sum"));
        CHECK(decoded == (is_warm ? 0 : cursor.size()));
        CHECK(cache.stats().peak_memory_bytes <= 32 << 20);
    }
}

}  // namespace
}  // namespace datacache::testing
