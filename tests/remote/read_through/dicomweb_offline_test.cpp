// Opening a study whatever its server does, with a real Orthanc behind a real nginx.

#include <future>

#include "tests/remote/read_through/dicomweb_support.hpp"
#include "tests/remote/read_through/servers/gateway.hpp"
#include "tests/remote/read_through/servers/orthanc.hpp"

namespace datacache::testing {
namespace {

/// The server has a study of three series, with two images each.
struct Hospital : Station {
    /// Returns how many frames of the catalog it gives.
    static std::size_t view(Dicomweb& pacs, const DicomwebCatalog& catalog) {
        std::size_t shown = 0;
        for (const DicomwebSeries& series : catalog.series) {
            for (const DicomwebFrame& frame : series.frames) {
                shown +=
                    body_of(pacs.get(frame)) == (&frame == series.frames.data() ? "1111" : "2222") ? 1U : 0U;
            }
        }
        return shown;
    }

    void fill_cache() {
        Dicomweb pacs{*cache, gateway.url(), http};
        REQUIRE(view(pacs, pacs.list(study)) == 6);
    }

    Orthanc orthanc;
    const std::string study = orthanc.store_study(1, 3, 2);
    const std::string first_metadata = study + "/series/1.2.1.1/metadata";
    Gateway gateway{orthanc.url()};
    const HttpOptions http{.stall_timeout = never, .max_retries = 0};
};

TEST_CASE_METHOD(Hospital, "a cached study opens behind a gateway that fails") {
    fill_cache();
    const auto check_opens = [this] {
        Dicomweb pacs{*cache, gateway.url(), http};
        const DicomwebCatalog catalog = pacs.list(study);
        CHECK((catalog.offline && catalog.failures.empty() && !pacs.read_through().is_online()));
        CHECK(catalog.stale);
        CHECK(view(pacs, catalog) == 6);
        CHECK(view(pacs, pacs.list(study + "/series/1.2.1.2/instances/1.2.1.2.1")) == 1);
        CHECK_ERROR(remote_error, pacs.list("studies/9"));
    };
    for (const Gateway::Fault fault : {Gateway::Fault::busy, Gateway::Fault::late}) {
        gateway.fail(fault);
        check_opens();
        gateway.mend();
    }
    orthanc.stop();
    check_opens();
}

TEST_CASE_METHOD(Hospital, "a series that is slow or breaks off fails alone") {
    for (const Gateway::Fault fault : {Gateway::Fault::dropped, Gateway::Fault::late}) {
        gateway.mend();
        gateway.fail(fault, first_metadata);
        Dicomweb pacs{
            *cache, gateway.url(), http, {.expiry = never, .concurrency = 1, .reconnect_delay = never}};
        const DicomwebCatalog catalog = pacs.list(study);
        REQUIRE(catalog.failures.size() == 1);
        CHECK(catalog.failures[0].url.ends_with("/series/1.2.1.1"));
        CHECK_FALSE(catalog.offline);
        CHECK(view(pacs, catalog) == 4);
    }
}

TEST_CASE_METHOD(Hospital, "a read-only cache lists and shows what the server has, and stays as it is") {
    fill_cache();
    const std::string other = orthanc.store_study(2, 1, 2);
    orthanc.store_study(1, 4, 2);
    options.read_only = true;
    restart();

    Dicomweb pacs{*cache, gateway.url(), http};
    CHECK(view(pacs, pacs.list(study)) == 8);
    CHECK(view(pacs, pacs.list(other)) == 2);
    CHECK(has(body_of(pacs.search("studies")), "\"1.2.2\""));
    CHECK_FALSE(pacs.list("studies/9/series/9"));

    orthanc.stop();
    CHECK(view(pacs, pacs.list(study)) == 6);
}

TEST_CASE_METHOD(Hospital, "a listing ends at its deadline with what the cache has, or when it is stopped") {
    fill_cache();
    Dicomweb pacs{*cache, gateway.url(), http};
    gateway.fail(Gateway::Fault::silent);
    const DicomwebCatalog catalog = pacs.list(study, {.deadline = 20ms});
    CHECK((catalog.offline && catalog.stale && catalog.failures.empty()));
    CHECK(view(pacs, catalog) == 6);
    const DicomwebCatalog unknown = pacs.list("studies/9", {.deadline = 20ms});
    CHECK((!unknown && unknown.offline));

    // The series after the silent one are asked for meanwhile.
    gateway.mend();
    gateway.fail(Gateway::Fault::silent, first_metadata);
    cache->remove_group("1.2.1");
    std::stop_source stop;
    auto listing = std::async(std::launch::async, [&] {
        return error_code_of([&] { return pacs.list(study, {.stop = stop.get_token()}); });
    });
    CHECK(eventually([&] { return frames_in(pacs.list(study, {.deadline = 0ms})) == 4; }));
    stop.request_stop();
    CHECK(listing.get() == ErrorCode::closed);
}

TEST_CASE_METHOD(Hospital, "a listing can come from the cache first, and be refreshed in the background") {
    std::promise<DicomwebCatalog> refreshed;
    const ListOptions cache_first{
        .cache_first = true, .on_refreshed = [&](const DicomwebCatalog& now) { refreshed.set_value(now); }};
    Dicomweb pacs{*cache, gateway.url(), http};
    const DicomwebCatalog cold = pacs.list(study, cache_first);
    CHECK((frames_in(cold) == 6 && !cold.stale && !cold.refreshing));

    SECTION("the server has more") {
        orthanc.store_study(1, 4, 2);
        const DicomwebCatalog warm = pacs.list(study, cache_first);
        CHECK((frames_in(warm) == 6 && warm.stale && warm.refreshing && !warm.offline));
        const DicomwebCatalog now = refreshed.get_future().get();
        CHECK((frames_in(now) == 8 && !now.stale));
    }
    SECTION("the server refuses") {
        gateway.fail(Gateway::Fault::locked);
        CHECK(frames_in(pacs.list(study, cache_first)) == 6);
        CHECK(refreshed.get_future().get().failures.at(0).code == ErrorCode::permission_denied);
    }
    SECTION("the server is silent, and closing does not wait for it") {
        gateway.fail(Gateway::Fault::silent);
        CHECK(frames_in(pacs.list(study, cache_first)) == 6);
    }
}

TEST_CASE_METHOD(Hospital, "a named server's frames are found through another address") {
    {
        Dicomweb pacs{*cache, orthanc.url(), http, dicomweb_options(), "main PACS"};
        REQUIRE(view(pacs, pacs.list(study)) == 6);
        REQUIRE(pacs.search("studies"));
    }
    gateway.fail(Gateway::Fault::dropped);
    Dicomweb same{*cache, gateway.url(), http, dicomweb_options(), "main PACS"};
    CHECK(view(same, same.list(gateway.url(study))) == 6);
    CHECK(same.search("studies").stale);
    CHECK_FALSE(Dicomweb(*cache, gateway.url(), http, dicomweb_options(), "other").list(study));

    // What was cached with no name is found by naming the server after that address.
    gateway.mend();
    fill_cache();
    orthanc.stop();
    Dicomweb moved{*cache, orthanc.url(), http, dicomweb_options(), gateway.url()};
    CHECK(view(moved, moved.list(study)) == 6);
}

}  // namespace
}  // namespace datacache::testing
