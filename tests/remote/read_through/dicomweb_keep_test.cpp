// Keeping a study for use offline, with a real Orthanc behind a real nginx.

#include "tests/remote/read_through/dicomweb_support.hpp"
#include "tests/remote/read_through/servers/gateway.hpp"
#include "tests/remote/read_through/servers/orthanc.hpp"

namespace datacache::testing {
namespace {

/// The quota is 2 MiB, and the server has a study of four frames of 256 KiB.
struct Laptop : Station {
    Laptop() {
        options.disk_quota = 2 << 20;
        reopen();
    }

    void reopen() {
        pacs.reset();
        restart();
        pacs.emplace(*cache, gateway.url(), HttpOptions{.stall_timeout = never, .max_retries = 0});
    }

    /// Writes twice the quota, in other groups.
    void do_other_work() {
        for (int group = 0; group < 16; ++group) {
            clock->advance(1min);
            Owned<std::byte[]> bytes = cache->alloc<std::byte[]>(256 << 10);
            std::ranges::fill(bytes.span(), std::byte{1});
            cache->add_persistent({"other " + std::to_string(group), "item"}, std::move(bytes));
            cache->flush();
        }
        cache->sweep();
    }

    [[nodiscard]] std::chrono::system_clock::time_point in(std::chrono::hours time) const {
        return std::chrono::system_clock::time_point{clock->wall().time_since_epoch()} + time;
    }

    Orthanc orthanc;
    const std::string study = orthanc.store_study(1, 2, 2, 512);
    Gateway gateway{orthanc.url()};
    std::optional<Dicomweb> pacs;
};

TEST_CASE_METHOD(Laptop, "a kept study outlasts sweeps, restarts and its server, until its date") {
    CHECK_FALSE(pacs->availability(study).found);
    REQUIRE(pacs->get(pacs->list(study).series.at(0).frames.at(0)));
    static_cast<void>(gateway.take_requests());
    const DicomwebAvailability some = pacs->availability("1.2.1");
    CHECK((some.frames == 4 && some.cached_frames == 1 && !some.is_complete() && !some.kept_until));
    CHECK((some.bytes == 1 << 20 && some.cached_bytes == 256 << 10));
    CHECK(gateway.take_requests().empty());

    // What was viewed is now in memory only.
    do_other_work();
    REQUIRE(cache->group_info("1.2.1").disk_items == 0);

    std::vector<std::size_t> progress;
    const auto until = in(24h);
    const DicomwebAvailability kept =
        pacs->keep(study, until, {.on_progress = [&](std::size_t done, std::size_t total) {
                       progress.push_back(done * 100 / total);
                   }});
    CHECK((kept.is_complete() && kept.cached_frames == 4 && kept.kept_until == until));
    CHECK(progress == std::vector<std::size_t>{0, 25, 50, 75, 100});

    reopen();
    do_other_work();
    reopen();
    gateway.fail(Gateway::Fault::missing);
    const DicomwebCatalog catalog = pacs->list(study);
    REQUIRE((frames_in(catalog) == 4 && catalog.stale));
    CHECK(pacs->get(catalog.series[1].frames[1], {.refresh = true}).item.bytes().back() == std::byte{'2'});
    CHECK(pacs->availability(study).is_complete());

    if (GENERATE(false, true)) {
        clock->advance(24h);
    } else {
        CHECK_FALSE(pacs->keep(study, in(-1h)).kept_until);
    }
    do_other_work();
    reopen();
    CHECK_FALSE(pacs->availability(study).found);
}

TEST_CASE_METHOD(Laptop, "a study that does not fit is refused, and those that are kept stay") {
    REQUIRE(pacs->keep(study, in(24h)).is_complete());

    SECTION("in the quota") {
        const std::string large = orthanc.store_study(2, 1, 3, 1024);
        CHECK(has(message_of([&] { return pacs->keep(large, in(24h)); }),
                  "does not fit in the cache: its frames take 3 MiB, and the quota is 2 MiB"));
        CHECK(pacs->availability(large).cached_frames == 0);
    }
    SECTION("beside the others") {
        const std::string second = orthanc.store_study(2, 1, 6, 512);
        CHECK(has(message_of([&] { return pacs->keep(second, in(24h)); }), "does not fit"));
    }
    SECTION("beside the others, with more left to write than the budget holds") {
        options.disk_quota = 16 << 20;
        reopen();
        REQUIRE(pacs->keep(orthanc.store_study(3, 1, 48, 512), in(24h)).is_complete());
        const std::string second = orthanc.store_study(2, 1, 56, 512);
        CHECK(has(message_of([&] { return pacs->keep(second, in(24h)); }), "does not fit"));
        CHECK(pacs->availability(second).cached_frames < 28);
    }
    CHECK_FALSE(pacs->availability("1.2.2").kept_until);
    reopen();
    CHECK(pacs->availability(study).is_complete());
}

TEST_CASE_METHOD(Laptop, "keeping names what it could not load, and resumes") {
    CHECK_ERROR(remote_error, pacs->keep("9.9", in(24h)));
    CHECK_FALSE(pacs->availability("9.9").kept_until);
    CHECK_ERROR(invalid_argument, pacs->keep("studies", in(24h)));

    const std::string frame = study + "/series/1.2.1.2/instances/1.2.1.2.1/frames/1";
    gateway.fail(Gateway::Fault::dropped, frame);
    std::stop_source stop;
    CHECK_ERROR(closed,
                pacs->keep(study, in(24h),
                           {[&](std::size_t, std::size_t) { stop.request_stop(); }, stop.get_token()}));
    const DicomwebAvailability most = pacs->keep(study, in(24h));
    CHECK((most.cached_frames == 3 && !most.is_complete() && most.kept_until));
    REQUIRE(most.failures.size() == 1);
    CHECK(most.failures[0].url == gateway.url(frame));

    gateway.mend();
    REQUIRE(pacs->read_through().wait_until_online(never));
    static_cast<void>(gateway.take_requests());
    CHECK(pacs->keep(study, in(24h)).is_complete());
    CHECK(std::ranges::count_if(gateway.take_requests(),
                                [](const std::string& line) { return has(line, "/frames/"); }) == 1);
}

TEST_CASE_METHOD(ScriptedPacs, "a kept study's listing is not replaced by an empty or incomplete one") {
    const std::string both = "[" + image("a") + "," + image("b") + "]";
    const auto tomorrow = std::chrono::system_clock::time_point{clock->wall().time_since_epoch()} + 24h;
    serve(both, multipart_reply(part("WXYZ") + "--edge--"));
    REQUIRE(pacs.keep("studies/1/series/2", tomorrow).is_complete());

    for (const ScriptedReply& reply :
         {http_reply(200, "[]"), http_reply(204), http_reply(206, "[" + image("a") + "]")}) {
        server.always(reply);
        const DicomwebCatalog catalog = pacs.list("studies/1/series/2");
        CHECK((frames_in(catalog) == 2 && catalog.stale));
    }
}

TEST_CASE_METHOD(ScriptedPacs, "a study that may not be stored is not said to be kept") {
    serve("[" + image("a") + "]",
          http_reply(200, "WXYZ", "Content-Type: application/octet-stream\r\nCache-Control: no-store\r\n"));
    const DicomwebAvailability here =
        pacs.keep("studies/1/series/2", std::chrono::system_clock::time_point::max());
    CHECK((here.cached_frames == 0 && has(here.failures.at(0).cause, "forbids storing")));
}

}  // namespace
}  // namespace datacache::testing
