#include <array>

#include <datacache/dicom_volume.hpp>

#include "tests/dicom/builder.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/directory_contents.hpp"
#include "tests/support/fake_clock.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_key.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

/// One UID is the start of the other.
struct TwoPatients {
    TwoPatients() {
        for (const char* const number : {"1", "2"}) {
            save(temp.path() / "scans" / "Doe^Jane" / number, slice(jane, number, "JanePixels"));
            save(temp.path() / "scans" / "Roe^John" / number, slice(john, number, "JohnPixels"));
        }
    }

    static std::string slice(const std::string& study, const std::string& number, const std::string& pixels) {
        DicomBuilder file = DicomBuilder{}.image(6, 2, 8).pixels(pixels + '-' + number);
        file.set(tag::study, "UI", study).set(tag::series, "UI", study + ".9");
        return file.set(tag::instance_number, "IS", number).file();
    }

    /// A file is remembered only once it has stood unchanged for a moment.
    void view_all(DataCache& cache) const {
        dicom::Catalog catalog;
        REQUIRE(eventually([&] {
            catalog = dicom::open_series(std::array{temp.path() / "scans"}, cache);
            return cache.items("dicom-files").size() == 4;
        }));
        for (const dicom::Series& series : catalog.series) {
            CHECK(dicom::volume_of(cache, series, {.keep_frames = true}).decoded() == 2);
        }
        cache.flush();
    }

    const std::string jane = "1.2.840.99.77";
    const std::string john = "1.2.840.99.778";
    TempDirectory temp;
    Options options{
        .memory_limit = 16 << 20, .directory = temp.path() / "cache", .blocked_file_size = 2 << 20};
};

void add_reply(DataCache& cache, const std::string& url, const std::string& reply) {
    StreamWriter stream = cache.open_writer({"https://pacs", "https://pacs/web/" + url}, reply.size());
    stream.write(std::as_bytes(std::span{reply}));
    stream.commit();
}

TEST_CASE_METHOD(TwoPatients,
                 "forgetting a study takes its frames, volume and file records, and no other's") {
    options.layout = GENERATE(Layout::automatic, Layout::distinct, Layout::blocked);
    options.cipher = GENERATE(false, true) ? test_keys().back() : nullptr;
    DataCache cache{options};
    view_all(cache);
    const std::size_t items = cache.items(jane).size();
    const std::array secrets{"Doe^Jane", "JanePixels"};
    for (const char* const secret : secrets) {
        CHECK(where_is(read_directory(options.directory), secret).empty() == (options.cipher != nullptr));
    }

    CHECK(dicom::forget_study(cache, jane) == items + 2);
    for (const char* const secret : secrets) {
        CHECK(where_is(read_directory(options.directory), secret).empty());
    }
    CHECK(cache.groups() == std::vector<std::string>{john, "dicom-files"});
    CHECK(cache.items(john).size() == items);
    CHECK(cache.items("dicom-files").size() == 2);
    CHECK(dicom::forget_study(cache, jane) == 0);

    dicom::forget_study(cache, john);
    CHECK(where_is(read_directory(options.directory), "1.2.840.99").empty());
    CHECK_ERROR(invalid_argument, dicom::forget_study(cache, ""));
}

TEST_CASE_METHOD(TwoPatients,
                 "forgetting a study takes the searches that mention it, and their older replies") {
    DataCache cache{options};
    const std::string match = '"' + jane + "\" Doe^Jane";
    add_reply(cache, "studies?PatientName=D*", match);
    add_reply(cache, "series?StudyInstanceUID=" + jane, "Doe^Jane");
    add_reply(cache, "studies/" + jane + "/metadata", "Doe^Jane");
    add_reply(cache, "instances?limit=9",
              std::string((64 << 10) - 5, ' ') + match + std::string(300 << 10, ' '));
    add_reply(cache, "studies?Modality=CT", match);
    cache.flush();
    add_reply(cache, "studies?Modality=CT", '"' + john + '"');
    add_reply(cache, "studies?StudyInstanceUID=" + john, std::string((64 << 10) - 13, ' ') + john);
    add_reply(cache, "manual.txt", jane);

    CHECK(dicom::forget_study(cache, jane) == 4);
    CHECK(cache.items("https://pacs").size() == 3);
    CHECK(where_is(read_directory(options.directory), "Doe^Jane").empty());
}

TEST_CASE_METHOD(TwoPatients, "frames, volumes and file records all end with the retention time") {
    const auto clock = std::make_shared<FakeClock>();
    options.clock = clock;
    options.retention = std::chrono::hours{24};
    DataCache cache{options};
    view_all(cache);

    clock->advance(options.retention);
    cache.sweep();
    CHECK(cache.groups().empty());
    CHECK(where_is(read_directory(options.directory), "1.2.840.99").empty());
}

}  // namespace
}  // namespace datacache::testing
