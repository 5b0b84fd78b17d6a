// DICOMweb against a real Orthanc, with the public test data.

#include <zlib.h>

#include <fstream>
#include <numeric>
#include <set>

#include <datacache/dicom.hpp>
#include <datacache/dicomweb.hpp>

#include "tests/remote/read_through/servers/orthanc.hpp"
#include "tests/remote/read_through/support.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

#ifdef DATACACHE_SANITIZED
constexpr bool is_brief = true;
#else
constexpr bool is_brief = false;
#endif

using Crcs = std::vector<std::uint32_t>;

std::uint32_t crc_of(const AnyRef& frame) {
    return static_cast<std::uint32_t>(
        crc32_z(0, reinterpret_cast<const Bytef*>(frame.bytes().data()), frame.bytes().size()));
}

/// The last column of a table of right answers, by its first.
std::map<std::string, std::string> crc_sums_in(const fs::path& table) {
    std::map<std::string, std::string> sums;
    std::ifstream rows{table};
    std::string row;
    for (std::getline(rows, row); std::getline(rows, row);) {
        sums[row.substr(0, row.find('\t'))] = row.substr(row.rfind('\t') + 1);
    }
    return sums;
}

std::string sum_of(const Crcs& crcs) {
    return std::to_string(std::accumulate(crcs.begin(), crcs.end(), std::uint32_t{0}));
}

/// Each frame's CRC, in the order of the catalog; 0 for one that is not found.
Crcs play(Dicomweb& pacs, const DicomwebCatalog& catalog) {
    Crcs crcs;
    for (const DicomwebSeries& series : catalog.series) {
        for (const DicomwebFrame& frame : series.frames) {
            crcs.push_back(crc_of(pacs.get(frame).item));
        }
    }
    return crcs;
}

TEST_CASE("the CT plays from Orthanc as it does from its folder, and again offline") {
    const std::optional<fs::path> data = test_data();
    if (!data) {
        return;
    }
    const fs::path folder = *data / "dicom/ct-chest-jpegls";
    const std::set<fs::path> names{fs::directory_iterator{folder}, {}};
    const std::size_t slices = is_brief ? 6 : names.size();
    Orthanc orthanc;
    const Orthanc::Stored stored = orthanc.store_folder(folder, slices);

    Station station;
    station.options.memory_limit = 32 << 20;
    station.restart();
    Crcs online;
    std::string matches;
    const std::string search = stored.series + "/instances";
    {
        Dicomweb pacs{*station.cache, stored.study, {.stall_timeout = never}};
        const DicomwebCatalog catalog = pacs.list(stored.study);
        REQUIRE((catalog && !catalog.offline && catalog.failures.empty() && catalog.series.size() == 1));
        const std::vector<DicomwebFrame>& frames = catalog.series[0].frames;
        REQUIRE(frames.size() == slices);
        CHECK(stored.study.ends_with("/studies/" + std::string{frames[0].id.group()}));
        CHECK(frames[0].size_bytes == 512 * 512 * 2);

        RemotePrefetch ahead = pacs.prefetch(frames);
        online = play(pacs, catalog);
        CHECK(ahead.wait().failed == 0);
        CHECK(station.cache->stats().peak_memory_bytes <= station.options.memory_limit);
        if (!is_brief) {
            CHECK(sum_of(online) == crc_sums_in(*data / "dicom/series.tsv").at("ct-chest-jpegls"));
        }

        // The whole series takes two pages.
        matches = body_of(pacs.search(search));
        CHECK(static_cast<std::size_t>(std::ranges::count_if(frames, [&](const DicomwebFrame& frame) {
                  const std::string instance = frame.url.substr(0, frame.url.rfind("/frames/"));
                  return has(matches, '"' + instance.substr(instance.rfind('/') + 1) + '"');
              })) == slices);

        CHECK_FALSE(pacs.list("studies/1.2.3"));
        CHECK_FALSE(pacs.list(stored.study + "/series/1.2.3"));
        CHECK_FALSE(pacs.read_through().get(stored.instance + "/frames/2"));
        CHECK_FALSE(pacs.read_through().get(stored.series + "/instances/1.2.3/frames/1"));
    }

    // Decoding every file again would double the test's time: some are enough to compare the order.
    const std::vector<fs::path> paths{names.begin(),
                                      std::next(names.begin(), static_cast<std::ptrdiff_t>(slices))};
    const std::vector<dicom::File> files = dicom::open_series(paths, *station.cache).series.at(0).files;
    for (std::size_t slice = 0; slice < slices; slice += 1 + slices / 10) {
        CHECK(crc_of(files.at(slice).get(*station.cache, 0)) == online[slice]);
    }

    orthanc.stop();
    station.clock->advance(std::chrono::years{1});
    station.restart();
    Dicomweb pacs{*station.cache, orthanc.url()};
    const DicomwebCatalog catalog = pacs.list(stored.study);
    CHECK((catalog && catalog.offline && catalog.failures.empty()));
    CHECK(play(pacs, catalog) == online);
    const Fetched searched = pacs.search(search);
    CHECK((body_of(searched) == matches && searched.stale));

    const DicomwebFrame lost = pacs.list(stored.series).series.at(0).frames.at(3);
    station.cache->remove(lost.id);
    const Fetched missing = pacs.get(lost);
    CHECK((!missing && missing.offline));
}

void check_same_attributes(Dicomweb& pacs, const DicomwebFrame& frame, const dicom::File& file) {
    // A name, text, numbers as text and in binary, tags in a sequence, words, and a functional group.
    for (const dicom::Tag tag : {0x0010'0010U, 0x0008'0070U, 0x0008'0008U, 0x0020'0032U, 0x0028'0010U,
                                 0x0020'9222U, 0x0028'1201U, 0x0020'9111U}) {
        const dicom::Attribute listed = pacs.attribute(frame, tag).value_or(dicom::Attribute{});
        const dicom::Attribute own = file.attribute(tag, frame.frame).value_or(dicom::Attribute{});
        CAPTURE(tag, listed.vr, listed.text(), own.vr, own.text());
        CHECK(listed == own);
    }
}

TEST_CASE("the public cases of odd frames are the same from Orthanc as from their files") {
    const std::optional<fs::path> data = test_data();
    if (!data) {
        return;
    }
    Orthanc orthanc;
    DataCache cache{{.memory_limit = 16 << 20, .watch_pressure = false}};
    Dicomweb pacs{cache, orthanc.url(), {.stall_timeout = never}};
    for (const char* const name : {"edge-tiles.dcm", "jfif-444-says-rgb.dcm", "per-frame-rescale.dcm"}) {
        CAPTURE(name);
        const dicom::File file = dicom::File::open(*data / "cases" / name);
        const DicomwebCatalog catalog = pacs.list(orthanc.store(file.path()).value().instance);
        REQUIRE(catalog.series.at(0).frames.size() == file.frames());
        for (const DicomwebFrame& frame : catalog.series[0].frames) {
            const Fetched fetched = pacs.get(frame);
            CHECK(fetched.description.metadata == file.get(cache, frame.frame).metadata());
            CHECK(crc_of(fetched.item) == crc_of(file.get(cache, frame.frame)));
        }
    }
}

TEST_CASE("every kind of frame that Orthanc stores is the same as from its file") {
    const std::optional<fs::path> data = test_data();
    if (!data) {
        return;
    }
    const std::set<std::string> brief_choice{"variety/highdicom_sm_image_jpegls_nobot.dcm",
                                             "variety/pydicom_rtdose_expb.dcm", "variety/pydicom_rtplan.dcm",
                                             "variety/pydicomdata_OBXXXX1A_rle_2frame.dcm"};
    Orthanc orthanc;
    std::size_t compared = 0;
    for (const auto& [name, crc_sum] : crc_sums_in(*data / "dicom/variety.tsv")) {
        CAPTURE(name);
        const fs::path path = *data / "dicom" / name;
        const std::optional<Orthanc::Stored> stored =
            is_brief && !brief_choice.contains(name) ? std::nullopt : orthanc.store(path);
        if (!stored) {
            continue;
        }

        // Some of the files share their UIDs, so each has a cache of its own.
        DataCache cache{{.memory_limit = 16 << 20, .watch_pressure = false}};
        Dicomweb pacs{cache, orthanc.url(), {.stall_timeout = never}};
        const DicomwebCatalog catalog = pacs.list(stored->instance);
        const dicom::File file = dicom::File::open(path);
        REQUIRE((catalog && catalog.failures.empty()));
        CHECK(catalog.skipped == (file.frames() == 0 ? 1 : 0));

        Crcs crcs;
        for (std::size_t frame = 0; frame < file.frames(); ++frame) {
            const Fetched fetched = pacs.get(catalog.series.at(0).frames.at(frame));
            const AnyRef own = file.get(cache, frame);
            REQUIRE(fetched.item.type() == own.type());
            CHECK(fetched.description.metadata == own.metadata());
            CHECK(dicom::parse_metadata(fetched.item.metadata()) == dicom::parse_metadata(own.metadata()));
            CHECK(crc_of(fetched.item) == crc_of(own));
            crcs.push_back(crc_of(fetched.item));
            CHECK(catalog.series[0].frames[frame].info() == file.info(frame));
            CHECK(pacs.geometry(catalog.series[0].frames[frame]).display ==
                  file.frame_geometry(frame).display);
        }
        if (file.frames() > 0) {
            check_same_attributes(pacs, catalog.series[0].frames.back(), file);
        }
        CHECK(play(pacs, catalog).size() == file.frames());
        CHECK((crc_sum == "-" || sum_of(crcs) == crc_sum));
        orthanc.remove(*stored);
        ++compared;
    }

    // Orthanc refuses the few that lack a patient, study or series.
    CHECK(compared >= (is_brief ? brief_choice.size() : 68));
}

}  // namespace
}  // namespace datacache::testing
