// A Cursor on DICOMweb frames from a real Orthanc.

#include <set>

#include <datacache/dicom.hpp>
#include <datacache/dicomweb.hpp>

#include "tests/remote/read_through/servers/orthanc.hpp"
#include "tests/remote/read_through/support.hpp"
#include "tests/support/cursor_play.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

TEST_CASE("a cursor plays from Orthanc as it does from files, fills the disk, and plays again offline") {
    const std::optional<std::filesystem::path> data = test_data();
    if (!data) {
        return;
    }

    // These are more than the budget holds.
    constexpr std::size_t slices = 20;
    const std::filesystem::path folder = *data / "dicom/ct-chest-jpegls";
    const std::set<std::filesystem::path> names{std::filesystem::directory_iterator{folder}, {}};
    const std::vector<std::filesystem::path> paths{names.begin(), std::next(names.begin(), slices)};
    DataCache local{{.memory_limit = 32 << 20, .watch_pressure = false}};
    Cursor from_files{local, dicom::frames_of(dicom::open_series(paths, local).series.at(0))};
    const std::uint32_t crc_sum = crc_sum_through(from_files);

    Orthanc orthanc;
    const Orthanc::Stored stored = orthanc.store_folder(folder, slices);
    Station station;
    {
        Dicomweb pacs{*station.cache, orthanc.url(), {.stall_timeout = never}};
        Cursor cursor{
            *station.cache, pacs.frames_of(pacs.list(stored.study).series.at(0)), {.fills_disk = true}};
        const AnyRef frame = await_frame(cursor, 7);
        REQUIRE(frame);
        CHECK(std::ranges::equal(frame.bytes(), await_frame(from_files, 7).bytes()));
        CHECK(dicom::draw(frame).samples == dicom::draw(await_frame(from_files, 7)).samples);

        CHECK(eventually([&] { return cursor.progress() == CursorProgress{slices, 0, slices}; }));
        CHECK(crc_sum_through(cursor) == crc_sum);
        CHECK(station.cache->stats().peak_memory_bytes <= station.options.memory_limit);
    }

    orthanc.stop();
    station.clock->advance(std::chrono::years{1});
    station.restart();
    Dicomweb pacs{*station.cache, orthanc.url()};
    const DicomwebCatalog catalog = pacs.list(stored.study);
    REQUIRE((catalog && catalog.offline));
    const Sequence sequence = pacs.frames_of(catalog.series.at(0));
    Cursor cursor{*station.cache, sequence};
    CHECK(crc_sum_through(cursor) == crc_sum);

    station.cache->remove(sequence.frames.at(3).id);
    CHECK_FALSE(await_frame(cursor, 3));
    CHECK(cursor.failure(3).value().code() == ErrorCode::offline);
    CHECK(await_frame(cursor, 4));
}

}  // namespace
}  // namespace datacache::testing
