#include <unistd.h>

#include <csignal>
#include <fstream>
#include <string>

#include <datacache/console.hpp>
#include <datacache/units.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/reserved_port.hpp"
#include "tests/support/wait.hpp"
#include "tests/tools/console/fixture.hpp"
#include "tests/tools/console/visit.hpp"

// Whether the page tells the truth about its figures and its connection.

namespace datacache::testing {
namespace {

int serve_until_killed(const ConsoleOptions& options, const std::filesystem::path& pid_file) {
    DataCache cache{watched_options()};
#ifdef DATACACHE_HAS_DICOM
    add_ramp_frame(cache, {"old group", "slice"});
#else
    add_ramp(cache, {"old group", "slice"});
#endif
    const Console console{cache, options};
    std::ofstream{pid_file} << ::getpid();
    while (true) {
        ::pause();
    }
}

void await_flush_refused(Browser& browser, const std::string& reason) {
    browser.await("(flush => flush.disabled && flush.title.includes('" + reason +
                  "'))(document.getElementById('flush'))");
}

void count_reads_ahead(Browser& browser, DataCache& cache) {
    Sequence sequence;
    std::vector<CacheId> ids;
    for (int frame = 0; frame < 20; ++frame) {
        sequence.frames.push_back({.id = ids.emplace_back("study", std::to_string(frame))});
        add_ramp(cache, ids.back());
    }

    cache.trim();
    play_through(cache, sequence);
    browser.await_text("#reads .legend", "Memory 0Disk 20Miss 0");
    play_through(cache, sequence);
    browser.await_text("#reads .legend", "Memory 20Disk 20Miss 0");

    cache.trim();
    cache.prefetch(ids).wait();
    for (const CacheId& id : ids) {
        CHECK(cache.get_any(id));
    }
    browser.await_text("#reads .legend", "Memory 20Disk 40Miss 0");
    browser.await_text("#reads .headline", "100% of 60 reads hit");
    CHECK(browser.evaluate("document.getElementById('own-figures').checkVisibility()") == "false");
}

void watch_from_beside(Browser& browser, DataCache& writer) {
    Options options = watched_options(writer.options().directory);
    options.read_only = true;
    DataCache reader{options};
    const Console console{reader};

    browser.open(console.url());
    browser.await_text("#status", "Read-only");
    browser.await_text("#own-figures", "console's own process");
    browser.await_text("#memory h2 .own", "this process");
    await_flush_refused(browser, "read-only");
    browser.await_text("#disk .legend", "Items 20");

    add_ramp(writer, {"study", "more"});
    add_ramp(writer, {"later", "slice"});
    writer.flush();
    browser.await_text("#disk .legend", "Items 22");
    browser.await_text("#disk .headline", format_size(writer.stats().disk_bytes));

    browser.click("#show-contents");
    browser.await_text("#groups .row:nth-child(2)", "study21");
    writer.remove_group("study");
    writer.flush();
    browser.await("document.querySelectorAll('#groups .row').length === 1");
    browser.click("#show-overview");
    browser.await("document.querySelector('#disk .legend').textContent.endsWith('Items 1')");
    leave(browser);
}

}  // namespace

TEST_CASE("the page says when its program is suspended, and forgets it after a restart, in Chromium") {
    const auto chromium = find_chromium();
    if (!chromium) {
        return;
    }
    Visit visit{*chromium};
    Browser& browser = visit.browser;
    const ReservedPort port;
    ConsoleOptions options{.port = port.number(), .token = "the-same-token-twice"};
    const std::filesystem::path pid_file = visit.directory.path() / "pid";
    ChildProcess first{[&] { return serve_until_killed(options, pid_file); }};
    pid_t pid = 0;
    REQUIRE(eventually([&] { return static_cast<bool>(std::ifstream{pid_file} >> pid); }));

    browser.open(port.url("/#token=" + options.token));
    browser.await_text("#status", "Live");
    await_flush_refused(browser, "no disk");
    browser.click("#show-contents");
    browser.await_text("#groups .row", "old group10 B");
    browser.click("#groups .row");
    browser.click("#items .row");
    browser.await_text("#facts", "slice");

    REQUIRE(::kill(pid, SIGSTOP) == 0);
    browser.await_text("#status", "Not answering");
    REQUIRE(::kill(pid, SIGCONT) == 0);
    browser.await_text("#status", "Live");

    first.kill();
    browser.await_text("#status", "Disconnected");
    CHECK(browser.evaluate("document.querySelector('#contents .row, #picture img')") == "null");

    DataCache cache{watched_options()};
    add_ramp(cache, {"new group", "slice"});
    options.master = visit.options.master;
    const Console second{cache, options};
    browser.await_text("#groups .row", "new group");
    CHECK(browser.evaluate("document.querySelector('#items .row, #picture img')") == "null");

#ifdef DATACACHE_HAS_REDIS
    visit.master.kill();
    browser.await_text("#status", "Master away");
    visit.master.start();
    browser.await_text("#status", "Live");
#endif
    leave(browser);
}

TEST_CASE("the page counts what was read ahead as disk, and follows another cache's writes, in Chromium") {
    const auto chromium = find_chromium();
    if (!chromium) {
        return;
    }
    Browser browser{*chromium};
    const TempDirectory directory;
    DataCache cache{watched_options(directory.path())};
    const Console console{cache};
    browser.open(console.url());

    count_reads_ahead(browser, cache);
    watch_from_beside(browser, cache);
}

}  // namespace datacache::testing
