#include <string>
#include <vector>

#include <datacache/console.hpp>

#include "tests/support/catch.hpp"
#include "tests/tools/console/fixture.hpp"
#include "tests/tools/console/visit.hpp"

#ifdef DATACACHE_HAS_REDIS
#include <datacache/named_settings.hpp>
#endif

// Chromium is slow to start, so there is one visit, in steps. A step that waits in vain throws.

namespace datacache::testing {
namespace {

const std::string markup_id = R"(<img src="x" id="made"> & <b>'bold'</b>)";

void unlock_the_page(Browser& browser, const Console& console) {
    browser.open("http://127.0.0.1:" + std::to_string(console.port()) + "/");
    browser.await_text("#unlock", "needs its token");
    CHECK(browser.evaluate("document.getElementById('views').hidden") == "true");

    browser.type("#token", "not-the-right-token");
    browser.click("#unlock button");
    browser.await_text("#wrong-token", "not this console's");
    CHECK(browser.evaluate("document.body.textContent.includes('Bearer')") == "false");

    browser.open(console.url());
    browser.await_text("#status", "Live");
    CHECK(browser.evaluate("location.hash").empty());
}

void watch_the_cache_fill(Browser& browser, DataCache& cache) {
    browser.await_text("#memory .legend", "Budget 16 MiB");
    browser.click("#show-contents");
    browser.await_text("#groups", "The cache is empty.");

    add_ramp(cache, {markup_id, markup_id}, markup_id);
    add_ramp(cache, {"\xff\n", "slice"});
    for (int number = 100; number < 160; ++number) {
        add_ramp(cache, {"study", std::to_string(number)});
    }
    CHECK(cache.get_any({"study", "100"}));
    CHECK_FALSE(cache.get_any({"study", "absent"}));

    browser.await_text("#groups .row", markup_id);
    browser.click("#show-overview");
    browser.await_text("#memory .headline", "62 items");
    browser.await_text("#reads .headline", "50% of 2 reads hit");
    browser.await("document.querySelector('#memory .blue .area')?.getBBox().width > 0");
}

void see_ids_as_text(Browser& browser) {
    browser.click("#show-contents");
    browser.await_text("#groups .row:nth-child(3)", R"(\xff\x0a)");
    browser.click("#groups .row");
    browser.await_text("#items .row", markup_id);
    browser.click("#items .row");
    browser.await_text("#facts", "Metadata" + markup_id);
    CHECK(browser.evaluate("document.getElementById('made')") == "null");
}

void turn_pages(Browser& browser) {
    browser.click("#groups .row:nth-child(2)");
    browser.await_text("#items footer", "1–50 of 60");

    // The fifty rows are one stop for Tab, and the arrows move among them.
    browser.evaluate("document.querySelector('#items input').focus()");
    browser.press("Tab");
    browser.press("ArrowDown");
    browser.await_text("#facts", "Id101");
    browser.press("Tab");
    CHECK(browser.evaluate("document.activeElement.ariaLabel") == "Next page");

    browser.click("#items [aria-label='Next page']");
    browser.await_text("#items .row", "150");
}

#ifdef DATACACHE_HAS_DICOM
void look_at_a_frame(Browser& browser, DataCache& cache) {
    add_ramp_frame(cache, {"study", "frame"});
    browser.type("#items input", "fra");
    browser.await_text("#items .row", "frame");
    browser.click("#items .row");
    browser.await("document.querySelector('#picture img')?.naturalWidth === 40");
}
#endif

void trim_and_remove(Browser& browser, DataCache& cache) {
    browser.click("#trim");
    await_toast(browser, "Trimmed");
    CHECK(cache.stats().items == 0);

    browser.click("#groups .row:nth-child(3)");
    browser.click("#remove-group");
    browser.await_text("#confirm-group", R"(\xff\x0a)");
    CHECK(cache.groups().size() == 3);
    browser.click("#confirm-remove");
    await_toast(browser, "removed");
    CHECK(cache.groups() == std::vector<std::string>{markup_id, "study"});
}

void save_setting(Browser& browser, const std::string& table, const std::string& name,
                  const std::string& text, const std::string& outcome) {
    const std::string input = table + " [name=" + name + "]";
    browser.type(input, text);
    browser.click(input + " + button");
    await_toast(browser, outcome);
}

void change_the_limit(Browser& browser, const DataCache& cache) {
    browser.click("#show-settings");
    browser.await("document.querySelector('#master-settings > *')");
    save_setting(browser, "#cache-settings", "memory_limit", "plenty", "plenty");
    save_setting(browser, "#cache-settings", "memory_limit", "24M", "memory_limit was changed");
    CHECK(cache.stats().memory_limit == 24 << 20);

    save_setting(browser, "#cache-settings", "memory_limit", "6319030272", "memory_limit was changed");
    browser.await("document.querySelector('[name=memory_limit]').value === '5.9 GiB'");
}

#ifdef DATACACHE_HAS_REDIS
void save_one_of_three_edits(Browser& browser, const RedisServer& master) {
    browser.type("[name=memory_limit]", "48M");
    browser.type("#master-settings [name=max_staleness]", "2s");
    save_setting(browser, "#master-settings", "update", "push", "stored on the master");
    CHECK(NamedSettings{master.url()}.list() == SettingValues{{"update", "push"}});
    CHECK(browser.evaluate("document.querySelector('[name=memory_limit]').value") == "48M");
    CHECK(browser.evaluate("document.querySelector('[name=max_staleness]').value") == "2s");
}
#endif

void fit_a_phone(Browser& browser) {
    browser.set_screen(390, 800, false);
    CHECK(browser.overflows().empty());
    browser.click("#show-overview");
    CHECK(browser.overflows().empty());
}

}  // namespace

TEST_CASE("the page shows a cache, and works it, in Chromium") {
    const auto chromium = find_chromium();
    if (!chromium) {
        return;
    }
    Visit visit{*chromium};
    Browser& browser = visit.browser;
    DataCache cache{watched_options(visit.directory.path())};
    const Console console{cache, visit.options};

    unlock_the_page(browser, console);
    watch_the_cache_fill(browser, cache);
    see_ids_as_text(browser);
    turn_pages(browser);
#ifdef DATACACHE_HAS_DICOM
    look_at_a_frame(browser, cache);
#endif
    trim_and_remove(browser, cache);
    change_the_limit(browser, cache);
#ifdef DATACACHE_HAS_REDIS
    save_one_of_three_edits(browser, visit.master);
#endif
    fit_a_phone(browser);

    cache.close();
    browser.await_text("#banner", "The cache is closed");
    leave(browser);
}

}  // namespace datacache::testing
