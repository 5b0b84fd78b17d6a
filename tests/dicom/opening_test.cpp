#include <algorithm>
#include <thread>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

/// Sixty files, of which every tenth is cut short, and one has no image.
struct ManyFiles {
    ManyFiles() {
        for (int i = 0; i < 59; ++i) {
            DicomBuilder file =
                DicomBuilder{}.image(2, 1, 8).pixels("ab").set(tag::series, "UI", std::to_string(i % 3));
            const std::string bytes = file.set(tag::instance_number, "IS", std::to_string(i % 7)).file();
            save(temp.path() / std::to_string(i), bytes.substr(0, bytes.size() - (i % 10 == 0 ? 1 : 0)));
        }
        save(temp.path() / "report", DicomBuilder{}.file());
    }

    dicom::Catalog open(const dicom::OpenOptions& options) {
        return dicom::open_series(std::vector{temp.path()}, cache, options);
    }

    TempDirectory temp;
    DataCache cache{{.memory_limit = 16 << 20}};
};

std::vector<std::filesystem::path> paths_in(const dicom::Catalog& catalog) {
    std::vector<std::filesystem::path> paths;
    for (const dicom::Series& series : catalog.series) {
        std::ranges::transform(series.files, std::back_inserter(paths), &dicom::File::path);
    }
    std::ranges::transform(catalog.failures, std::back_inserter(paths), &dicom::Failure::path);
    return paths;
}

TEST_CASE_METHOD(ManyFiles, "a catalog is the same on any number of threads") {
    const dicom::Catalog parallel = open({.threads = 8});
    CHECK((parallel.series.size() == 3 && parallel.failures.size() == 6 && parallel.skipped == 1));
    CHECK(paths_in(parallel) == paths_in(open({.threads = 1})));
    CHECK(paths_in(parallel) == paths_in(open({})));
}

TEST_CASE_METHOD(ManyFiles, "progress rises from nothing to all, on the caller's thread") {
    std::vector<std::size_t> counts;
    const auto note = [&counts, caller = std::this_thread::get_id()](std::size_t done, std::size_t total) {
        CHECK((total == 60 && std::this_thread::get_id() == caller));
        counts.push_back(done);
    };
    static_cast<void>(open({.threads = GENERATE(1U, 4U), .on_progress = note}));
    CHECK((counts.front() == 0 && counts.back() == 60));
    CHECK(std::ranges::adjacent_find(counts, std::greater_equal{}) == counts.end());
}

TEST_CASE_METHOD(ManyFiles, "a stop ends the opening with an error, not with half a catalog") {
    std::stop_source source;
    std::size_t last = 0;
    const auto stop_early = [&](std::size_t done, std::size_t) {
        last = done;
        if (done == 5) {
            source.request_stop();
        }
    };
    CHECK_ERROR(closed, open({.threads = 1, .on_progress = stop_early, .stop = source.get_token()}));
    CHECK(last == 5);
    CHECK_ERROR(closed, open({.threads = 4, .stop = source.get_token()}));
}

TEST_CASE_METHOD(ManyFiles, "what the progress callback throws reaches the caller") {
    const auto fail = [](std::size_t done, std::size_t) {
        if (done > 0) {
            throw std::logic_error{"no more"};
        }
    };
    CHECK_THROWS_AS(open({.threads = 4, .on_progress = fail}), std::logic_error);
}

TEST_CASE("the public localizer leaves its slices in order") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    DataCache cache{{.memory_limit = 16 << 20}};
    std::string order;
    for (const auto& path : paths_in(dicom::open_series(std::vector{*data / "cases" / "localizer"}, cache))) {
        order += path.stem().string().substr(2);
    }
    CHECK(order == "z0z1z2z3z4loc");
}

}  // namespace
}  // namespace datacache::testing
