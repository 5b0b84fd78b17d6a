#include <string>
#include <vector>

#include <datacache/console.hpp>
#include <datacache/units.hpp>

#include "memcache/internal/browsing.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"
#include "tests/tools/console/client.hpp"
#include "tests/tools/console/fixture.hpp"

#ifdef DATACACHE_HAS_DICOM
#include "tests/tools/console/studies.hpp"
#ifdef DATACACHE_HAS_REMOTE
#include <datacache/dicomweb.hpp>

#include "tests/remote/read_through/servers/orthanc.hpp"
#endif
#endif

namespace datacache::testing {
namespace {

/// One field of each element of a list, with commas between them.
std::string column(const HttpAnswer& answer, const std::string& field, const std::string& list = "/entries") {
    const std::string elements = answer.at(list);
    std::string values;
    std::size_t index = 0;
    for (auto at = elements.find('"' + field + "\":"); at != std::string::npos;
         at = elements.find('"' + field + "\":", at + 1), ++index) {
        std::string pointer = list;
        pointer.append("/").append(std::to_string(index)).append("/").append(field);
        values.append(index == 0 ? "" : ",").append(answer.at(pointer));
    }
    return values;
}

struct Browsed {
    TempDirectory home;
    DataCache cache{watched_options(home.path() / "cache")};
    Console console{cache};

    [[nodiscard]] HttpAnswer call(const std::string& name, const std::string& arguments) const {
        return post(console, "/api/" + name, '{' + arguments + '}');
    }
};

}  // namespace

TEST_CASE_METHOD(Browsed, "items are in the order of their numbers, wherever each one is") {
    for (const char* const item : {"f-10", "f-2", "F-1", "f-11", "f-02"}) {
        add_ramp(cache, {"group", item});
    }
    cache.trim();
    CHECK(cache.get_any({"group", "f-10"}));
    cache.add({"group", "f-3"}, cache.alloc<std::byte[]>(1));
    cache.remove({"group", "f-11"});

    const HttpAnswer all = call("items", R"("group":"group")");
    CHECK(column(all, "item") == "F-1,f-02,f-2,f-3,f-10");
    CHECK(all.at("/total") == "5");
    CHECK(column(call("items", R"("group":"group","contains":" f-1 ")"), "item") == "F-1,f-10");
    CHECK(column(call("items", R"("group":"group","limit":2,"after":)" + all.at("/entries/1")), "item") ==
          "f-2,f-3");
    CHECK(call("items", R"("group":"group","after":"f-2")").status == 400);

    cache.flush();
    CHECK(call("groups", "").at("/entries/0/items") == "5");
}

TEST_CASE("a page far into a large group is the right one") {
    DataCache cache{watched_options()};
    const Console console{cache};
    for (int tile = 0; tile < 8300; ++tile) {
        cache.add({"layer", std::to_string(tile)}, cache.alloc<std::byte[]>(1));
    }
    const auto page_at = [&](const std::string& offset) {
        return column(post(console, "/api/items", R"({"group":"layer","limit":3,"offset":)" + offset + '}'),
                      "item");
    };

    CHECK(page_at("4095") == "4095,4096,4097");
    CHECK(page_at("8193") == "8193,8194,8195");
    CHECK(page_at("99999") == "8298,8299");
}

TEST_CASE("looking at a stored item does not put off its sweep") {
    const TempDirectory directory;
    Options options = watched_options(directory.path());
    options.disk_quota = 4 << 20;
    DataCache cache{options};
    const auto store = [&cache](const std::string& group) {
        Owned<std::byte[]> bytes = cache.alloc<std::byte[]>(1100 << 10);
        std::ranges::fill(bytes, std::byte{1});
        cache.add_persistent({group, "listing"}, std::move(bytes));
        cache.flush();
        cache.trim();
    };
    store("older");
    store("middle");
    store("newer");

    std::size_t seen = 0;
    CHECK(detail::peek(cache, {"older", "listing"},
                       [&seen](std::span<const std::byte> piece) { seen += piece.size(); }));
    CHECK(seen == 1100 << 10);
    store("newest");
    cache.sweep();
    CHECK_FALSE(cache.contains({"older", "listing"}));
    CHECK(cache.contains({"newer", "listing"}));
}

TEST_CASE_METHOD(Browsed, "a file's path and the terms of a search are neither shown nor matched") {
    add_ramp(cache, {"dicom-files", "/data/Doe/1.dcm"}, "Doe");
    add_ramp(cache, {"https://pacs", "https://pacs/studies?PatientName=Doe"}, "Doe");

    for (const std::string group : {R"("group":"dicom-files")", R"("group":"https://pacs")"}) {
        const HttpAnswer answer = call("items", group);
        CHECK(answer.at("/entries/0/masked") == "true");
        CHECK_FALSE(answer.says("Doe"));
        CHECK_FALSE(answer.says("446f65"));
        CHECK(call("items", group + R"(,"contains":"Doe")").at("/total") == "0");
    }
}

TEST_CASE("a read-only console's disk figures follow a writer, in every layout") {
    const TempDirectory directory;
    Options options = watched_options(directory.path());
    options.layout = GENERATE(Layout::common, Layout::distinct, Layout::blocked);
    options.blocked_file_size = 1 << 20;
    DataCache writer{options};
    options.read_only = true;
    DataCache reader{options};
    const Console console{reader};
    reader.wait_for_scan();

    const auto follows = [&](const std::string& items) {
        writer.flush();
        return eventually([&] {
            const HttpAnswer stats = get(console, "/api/stats");
            return stats.at("/disk_items") == items &&
                   stats.at("/disk_bytes") == std::to_string(writer.stats().disk_bytes) &&
                   stats.at("/eternal_bytes") == std::to_string(writer.stats().eternal_bytes);
        });
    };
    add_ramp(writer, {"first", "a"});
    CHECK(follows("1"));
    add_ramp(writer, {"first", "b"});
    add_ramp(writer, {"second", "a", Persistence::eternal});
    CHECK(follows("3"));
    writer.remove_group("first");
    CHECK(follows("1"));
}

#ifdef DATACACHE_HAS_DICOM
TEST_CASE_METHOD(Browsed, "studies are sorted and filtered by what is shown of them") {
    play_into(cache, chest_ct.write(home.path()));
    play_into(cache, shoulder_mr.write(home.path()));
    add_ramp(cache, {"tiles", "0"});
    cache.trim();
    const std::string reads_before = get(console, "/api/stats").at("/disk_reads");

    const HttpAnswer all = call("groups", "");
    CHECK(column(all, "kind") == "study,study,own,other");
    CHECK(all.at("/kinds") == R"({"other":1,"own":1,"study":2})");
    CHECK(all.at("/entries/1/disk_bytes") == std::to_string(cache.group_info(chest_ct.uid).disk_bytes));
    CHECK_FALSE(all.says("Doe"));

    const auto studies = [&](const std::string& more) {
        return column(call("groups", R"("kind":"study",)" + more), "modality");
    };
    CHECK(studies(R"("sort":"date")") == "CT,MR");
    CHECK(studies(R"("sort":"description")") == "CT,MR");
    CHECK(studies(R"("sort":"modality","descending":true)") == "MR,CT");
    CHECK(studies(R"("sort":"items")") == "MR,CT");
    for (const std::string& filter : std::vector<std::string>{
             "cT", " chest\\t ct ", "2019-03", "20190304", "3.2024", "> 3",
             "> " + std::to_string(cache.group_info(shoulder_mr.uid).disk_bytes) + " B"}) {
        INFO(filter);
        CHECK(studies(R"("contains":")" + filter + '"') == "CT");
    }
    CHECK(studies(R"("contains":"2024")") == "MR");
    CHECK(studies(R"("contains":")" + format_size(cache.group_info(chest_ct.uid).disk_bytes) + '"') == "CT");
    CHECK(studies(R"("contains":"<4 <b>")") == "MR");
    CHECK(studies(R"("contains":"chest mr")").empty());
    CHECK(call("groups", R"("sort":"name")").at("/message").starts_with(R"("sort" must be one of)"));

    CHECK(call("series", R"("group":")" + chest_ct.uid + '"').at("/entries/0/known_slices") == "24");
    CHECK(cache.stats().items == 0);
    CHECK(get(console, "/api/stats").at("/disk_reads") == reads_before);
}

TEST_CASE_METHOD(Browsed, "a series has its cached slices in order, and each once") {
    MadeUpStudy study = shoulder_mr;
    study.uid = "not-a-UID";
    study.slices = 4;
    play_into(cache, study.write(home.path() / "copy"));
    cache.remove(play_into(cache, study.write(home.path())).files.at(1).frame_id(0));

    CHECK(call("groups", R"("kind":"study")").at("/entries/0/group") == "not-a-UID");
    const HttpAnswer series = call("series", R"("group":"not-a-UID")");
    CHECK(column(series, "known_slices") == "4");
    CHECK(column(series, "position_mm", "/entries/0/slices") == "0.0,4.0,6.0");
    CHECK(column(series, "instance_number", "/entries/0/slices") == "100,98,97");
}

TEST_CASE_METHOD(Browsed, "the frames of one file go by number, even when its record has gone") {
    DicomBuilder cine;
    cine.image(2, 2, 8).frames(12).set(tag::study, "UI", "1.2.3").pixels(noise(48, 1));
    const dicom::File file = play_into(cache, save(home.path() / "cine.dcm", cine.file())).files.at(0);
    std::string in_order;
    for (std::size_t frame = 0; frame < 12; ++frame) {
        in_order.append(frame == 0 ? "" : ",").append(file.frame_id(frame).item());
    }

    CHECK(column(call("series", R"("group":"1.2.3")"), "item", "/entries/0/slices") == in_order);
    cache.remove_group("dicom-files");
    CHECK(column(call("series", R"("group":"1.2.3")"), "item", "/entries/0/slices") == in_order);
}

#ifdef DATACACHE_HAS_REMOTE
TEST_CASE("a study from DICOMweb is described and ordered without its server") {
    Orthanc orthanc;
    Browsed browsed;
    MadeUpStudy study = chest_ct;
    study.slices = 3;
    const std::string url = orthanc.store_folder(study.write(browsed.home.path())).study;
    Dicomweb pacs{browsed.cache, url};
    const DicomwebCatalog catalog = pacs.list(url);
    std::string in_order;
    for (const DicomwebFrame& frame : catalog.series.at(0).frames) {
        in_order.append(in_order.empty() ? "" : ",").append(frame.id.item());
    }

    // Each download is one miss, as it is one decoded frame to `play`.
    const detail::ReadsByTier before = detail::reads_by_tier(browsed.cache);
    play_through(browsed.cache, pacs.frames_of(catalog.series.at(0)));
    const detail::ReadsByTier after = detail::reads_by_tier(browsed.cache);
    CHECK(after.missed - before.missed == 3);
    CHECK(after.memory == before.memory);

    orthanc.stop();
    browsed.cache.trim();

    const HttpAnswer groups = browsed.call("groups", R"("kind":"study")");
    CHECK(column(groups, "modality") == "CT");
    CHECK(column(groups, "description") == "CHEST");
    CHECK(column(groups, "date") == "2019-03-04");

    const HttpAnswer series = browsed.call("series", R"("group":")" + study.uid + '"');
    CHECK(column(series, "item", "/entries/0/slices") == in_order);
    CHECK(column(series, "position_mm", "/entries/0/slices") == "0.0,2.0,4.0");
}
#endif
#endif

}  // namespace datacache::testing
