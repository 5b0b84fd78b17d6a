// Forgetting, and the retention time, for what a real Orthanc has served.

#include <datacache/dicomweb.hpp>

#include "tests/remote/read_through/servers/orthanc.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/directory_contents.hpp"
#include "tests/support/fake_clock.hpp"

namespace datacache::testing {
namespace {

TEST_CASE("a study from a server is forgotten with its listings and searches, and the rest expires") {
    Orthanc orthanc;
    const std::string forgotten = orthanc.store_study(777, 2, 2);
    const std::string kept = orthanc.store_study(888, 1, 2);
    const TempDirectory directory;
    const auto clock = std::make_shared<FakeClock>();
    DataCache cache{{.memory_limit = 16 << 20,
                     .directory = directory.path(),
                     .clock = clock,
                     .retention = std::chrono::hours{24}}};

    Dicomweb pacs{cache, orthanc.url(), {.stall_timeout = never}};
    for (const std::string& study : {forgotten, kept}) {
        const DicomwebCatalog catalog = pacs.list(study);
        REQUIRE(pacs.get(catalog.series.at(0).frames.at(0)));
    }
    const std::string search_for_kept = "studies?StudyInstanceUID=1.2.888";
    for (const std::string search : {"studies", "series", "instances", search_for_kept.c_str()}) {
        REQUIRE(pacs.search(search));
    }
    cache.flush();
    orthanc.stop();
    REQUIRE_FALSE(where_is(read_directory(directory.path()), "1.2.777").empty());

    dicom::forget_study(cache, "1.2.777");
    CHECK(where_is(read_directory(directory.path()), "1.2.777").empty());
    CHECK_FALSE(pacs.search("studies"));
    CHECK_FALSE(pacs.list(forgotten));
    CHECK(pacs.search(search_for_kept));
    CHECK(pacs.get(pacs.list(kept).series.at(0).frames.at(0)));

    clock->advance(std::chrono::hours{24});
    cache.sweep();
    CHECK(where_is(read_directory(directory.path()), "1.2.888").empty());
}

}  // namespace
}  // namespace datacache::testing
