#include <string>

#include <datacache/console.hpp>
#include <datacache/units.hpp>

#include "tests/support/catch.hpp"
#include "tests/tools/console/fixture.hpp"
#include "tests/tools/console/studies.hpp"
#include "tests/tools/console/visit.hpp"

namespace datacache::testing {
namespace {

void await_modalities(Browser& browser, const std::string& list) {
    browser.await(
        "Array.from(document.querySelectorAll('#groups .row .modality'), node => node.textContent)"
        ".join() === '" +
        list + "'");
}

/// Checks the picture itself, in which slice n is white in column n.
void await_slice(Browser& browser, int number, int count = 24) {
    browser.await_text("#caption", "Slice " + std::to_string(number) + " of " + std::to_string(count));
    CHECK(browser.evaluate(R"((() => {
        const canvas = new OffscreenCanvas(32, 1).getContext('2d');
        canvas.drawImage(document.querySelector('#picture img'), 0, 0);
        return canvas.getImageData(0, 0, 32, 1).data.findIndex((value, at) => at % 4 === 0 && value > 128) / 4;
    })())") == std::to_string(number - 1));
}

void find_the_chest_ct(Browser& browser, DataCache& cache) {
    browser.click("#show-contents");
    await_modalities(browser, "MR,CT");
    browser.await_text("#groups .row", "MRÉpaule <b>droite</b>2024-04-255");
    browser.await_text("#groups .row:nth-child(2)",
                       "CTCHEST2019-03-0424" + format_size(cache.group_info(chest_ct.uid).disk_bytes));
    CHECK(browser.evaluate("document.querySelector('#picture img')") == "null");

    browser.click("[data-sort=disk_bytes]");
    await_modalities(browser, "CT,MR");
    browser.click("[data-sort=disk_bytes]");
    await_modalities(browser, "MR,CT");

    browser.type("#groups input", " éPAULE ");
    await_modalities(browser, "MR");
    browser.type("#groups input", "  Chest   ct ");
    await_modalities(browser, "CT");
}

void look_through_it(Browser& browser) {
    browser.click("#groups .row");
    browser.await_text("#series .row", "24 slices");
    await_slice(browser, 1);
    browser.evaluate("performance.clearResourceTimings()");

    browser.turn_wheel("#picture", 120);
    await_slice(browser, 2);
    browser.press("ArrowRight");
    browser.press("ArrowDown");
    await_slice(browser, 4);
    browser.press("ArrowLeft");
    await_slice(browser, 3);
    browser.type("#slider", "24");
    browser.press("ArrowRight");
    await_slice(browser, 24);
    browser.turn_wheel("#picture", -120);
    await_slice(browser, 23);
    browser.await_text("#facts", "Position44.0 mm");

    CHECK(browser.evaluate(
              "performance.getEntriesByType('resource').some(({name}) => name.endsWith('/items'))") ==
          "false");
}

void keep_the_place(Browser& browser) {
    browser.reload();
    await_slice(browser, 23);
    CHECK(browser.evaluate("document.querySelector('#groups input').value") == "  Chest   ct ");

    browser.click("#show-settings");
    browser.await_text("#cache-settings", "memory_limit");
    browser.evaluate("history.back()");
    await_slice(browser, 23);
    CHECK(browser.evaluate("location.hash + location.search").empty());
}

void see_it_on_a_phone(Browser& browser) {
    browser.set_screen(390, 800, false);
    CHECK(browser.overflows().empty());
    browser.set_screen(1280, 1000, false);
}

void hide_the_chosen_study(Browser& browser) {
    browser.click("#remove-group");
    browser.await_text("#confirm", "CT · CHEST · 2019-03-04");

    // As when the question is asked in the pause between typing a filter and its answer.
    browser.type("#groups input", "mr");
    await_modalities(browser, "MR");
    CHECK(browser.evaluate("document.getElementById('confirm').open") == "false");
    CHECK(browser.evaluate("document.getElementById('remove-group').disabled") == "true");
    CHECK(browser.evaluate("document.querySelector('#picture img')") == "null");
}

void remove_the_other(Browser& browser, DataCache& cache) {
    browser.click("#groups .row");
    browser.await_text("#series .row:nth-child(1)", "Series 2");
    await_slice(browser, 1, 2);
    browser.click("#series .row:nth-child(2)");
    await_slice(browser, 1, 3);

    browser.click("#remove-group");
    browser.await_text("#confirm-name", "MR · Épaule <b>droite</b> · 2024-04-25");
    browser.await_text("#confirm-size",
                       "5 items, " + format_size(cache.group_info(shoulder_mr.uid).disk_bytes) + " on disk");
    browser.click("#confirm-remove");
    await_toast(browser, "was removed");
    CHECK(cache.items(shoulder_mr.uid).empty());
    CHECK(cache.items(chest_ct.uid).size() == 24);
}

void see_no_name(Browser& browser) {
    browser.click("#groups button[data-kind=own]");
    browser.await_text("#groups .row", "dicom-files");
    browser.click("#groups .row");
    browser.click("#items .row");
    browser.await_text("#facts", "a file's path");
    CHECK(browser.evaluate("/Doe|Jane/.test(document.body.innerHTML)") == "false");
}

}  // namespace

TEST_CASE("a study is found, looked through and removed, in Chromium") {
    const auto chromium = find_chromium();
    if (!chromium) {
        return;
    }
    Visit visit{*chromium};
    Browser& browser = visit.browser;
    DataCache cache{watched_options(visit.directory.path() / "cache")};
    MadeUpStudy second_series = shoulder_mr;
    second_series.series_number = "2";
    second_series.slices = 2;
    for (const MadeUpStudy& study : {chest_ct, shoulder_mr, second_series}) {
        play_into(cache, study.write(visit.directory.path()));
    }
    cache.trim();
    const Console console{cache};
    browser.open(console.url());
    browser.await_text("#status", "Live");

    find_the_chest_ct(browser, cache);
    look_through_it(browser);
    keep_the_place(browser);
    see_it_on_a_phone(browser);
    hide_the_chosen_study(browser);
    remove_the_other(browser, cache);
    see_no_name(browser);
    leave(browser);
}

}  // namespace datacache::testing
