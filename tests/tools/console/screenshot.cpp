#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <filesystem>
#include <string>
#include <thread>
#include <vector>

#include <datacache/console.hpp>
#include <datacache/dicom.hpp>

#include "tests/support/catch.hpp"
#include "tests/support/test_data.hpp"
#include "tests/tools/console/visit.hpp"

// Takes the manual's pictures, and others to look at after a change to the page. It is no part of the suite:
// `console_tests [screenshot]` writes console*.png to the current folder.

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t slices_seen_before = 190;

/// Goes back and forth through the slices, ever further, as a reader of the study would.
void scroll_through(const std::vector<dicom::File>& slices, DataCache& cache,
                    const std::atomic<bool>& is_done) {
    const auto start = std::chrono::steady_clock::now();
    std::size_t slice = 0;
    while (!is_done) {
        const double seconds =
            std::chrono::duration<double>{std::chrono::steady_clock::now() - start}.count();
        const double aim = 26 + 7 * seconds + 25 * std::sin(2.3 * seconds);
        slice = static_cast<double>(slice) < aim ? std::min(slice + 1, slices.size() - 1) : slice - 1;
        static_cast<void>(slices[slice].get(cache, 0));
        cache.notify_pressure(seconds > 13 && seconds < 16 ? Pressure::critical : Pressure::none);
        std::this_thread::sleep_for(15ms);
    }
}

/// Puts some of three studies on the disk, and returns the chest's slices.
std::vector<dicom::File> store_studies(const std::filesystem::path& data, DataCache& cache) {
    const auto first_series = [&](const char* name) {
        const std::array folder{data / "dicom" / name};
        return dicom::open_series(folder, cache).series.at(0).files;
    };

    REQUIRE(first_series("ct-jpeg2000").front().get(cache, 0));
    for (const dicom::File& file : first_series("mr-raw")) {
        REQUIRE(file.get(cache, 0));
    }
    std::vector<dicom::File> slices = first_series("ct-chest-jpegls");
    for (std::size_t slice = 0; slice < slices_seen_before; ++slice) {
        REQUIRE(slices.at(slice).get(cache, 0));
    }
    return slices;
}

void take_pictures(Browser& browser) {
    browser.save_screenshot("console-overview.png");
    browser.set_screen(1280, 680, true);
    browser.click("#show-contents");
    browser.click("#groups .row:nth-child(2)");
    browser.type("#slider", "130");
    browser.await_text("#caption", "Slice 130");
    browser.save_screenshot("console.png");

    browser.set_screen(1280, 680, false);
    browser.click("#remove-group");
    browser.await_text("#confirm", "on disk");
    browser.save_screenshot("console-confirm.png");
    browser.click("#confirm-cancel");
    browser.click("#show-items");
    browser.click("#items .row");
    browser.await_text("#facts", "Kept");
    browser.save_screenshot("console-items.png");
    browser.click("#show-series");

    browser.set_screen(390, 1000, false);
    browser.await_text("#caption", "Slice 130");
    browser.save_screenshot("console-phone.png");
    browser.click("#show-settings");
    browser.await("document.querySelector('#master-settings > *')");
    browser.set_screen(390, 2000, false);
    browser.save_screenshot("console-phone-settings.png");
}

}  // namespace

TEST_CASE("pictures of the console at work", "[.screenshot]") {
    const auto data = test_data();
    const auto chromium = find_chromium();
    if (!data || !chromium) {
        return;
    }
    Visit visit{*chromium};
    Browser& browser = visit.browser;
    std::vector<dicom::File> slices;
    {
        DataCache earlier{{.directory = visit.directory.path()}};
        slices = store_studies(*data, earlier);
    }
    DataCache cache{{.memory_limit = 64 << 20, .directory = visit.directory.path(), .disk_quota = 256 << 20}};
    const Console console{cache, visit.options};

    browser.set_screen(1280, 520, true);
    browser.open(console.url());
    browser.await_text("#status", "Live");

    std::atomic<bool> is_done = false;
    std::thread reader{[&] { scroll_through(slices, cache, is_done); }};
    std::this_thread::sleep_for(27s);
    CHECK_NOTHROW(take_pictures(browser));
    is_done = true;
    reader.join();
    browser.open("about:blank");
}

}  // namespace datacache::testing
