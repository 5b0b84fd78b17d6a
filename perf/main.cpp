#include <unistd.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <iostream>

#include <datacache/units.hpp>

#include "perf/benchmarks.hpp"
#include "perf/report.hpp"

namespace datacache::perf {
namespace {

constexpr const char* usage =
    "Usage: datacache_bench [--quick] [--rounds N] [--in FOLDER] [--chart FILE.svg] [PART...]\n"
    "Parts: hits churn allocation large values small cipher latency planes viewer quota opening\n"
    "footprint.\n"
    "It needs 3 GiB free in FOLDER.\n";

struct Part {
    std::string_view name;
    void (*run)(const Settings&, Results&);
};

constexpr std::array parts{Part{"hits", bench_hits},
                           Part{"churn", bench_churn},
                           Part{"allocation", bench_allocation},
                           Part{"large", bench_large_items},
                           Part{"values", bench_other_values},
                           Part{"small", bench_small_items},
                           Part{"latency", bench_latency},
                           Part{"planes", bench_planes},
#ifdef DATACACHE_HAS_CIPHER
                           Part{"cipher", bench_encryption},
#endif
#ifdef DATACACHE_COMMAND
                           Part{"viewer", bench_viewer},
#endif

                           Part{"quota", bench_quota},
                           Part{"opening", bench_opening},
                           Part{"footprint", bench_footprint}};

struct Request {
    Settings settings;
    std::string chart_path;
    std::vector<std::string> part_names;
};

Request parse(const std::vector<std::string>& arguments) {
    Request request;
    std::filesystem::path parent = "/var/tmp";  // Unlike /tmp, this is on a disk.
    for (auto next = arguments.begin(); next != arguments.end(); ++next) {
        const bool has_value = next + 1 != arguments.end();
        if (*next == "--quick") {
            request.settings.quick = true;
            request.settings.rounds = 1;
        } else if (*next == "--rounds" && has_value) {
            request.settings.rounds = parse_count(*++next, 1, 1000);
        } else if (*next == "--in" && has_value) {
            parent = *++next;
        } else if (*next == "--chart" && has_value) {
            request.chart_path = *++next;
        } else {
            require(std::ranges::count(parts, *next, &Part::name) > 0,
                    "cannot understand " + *next + "\n" + usage);
            request.part_names.push_back(*next);
        }
    }

    // A new folder, since the benchmark empties it again and again.
    std::string pattern = parent / "datacache-bench-XXXXXX";
    require(::mkdtemp(pattern.data()) != nullptr, "cannot make a folder in " + parent.string());
    request.settings.directory = pattern;
    return request;
}

void run(const Request& request) {
    Results results;
    for (const Part& part : parts) {
        if (request.part_names.empty() || std::ranges::count(request.part_names, part.name) > 0) {
            std::cerr << "Measuring: " << part.name << '\n';
            part.run(request.settings, results);
        }
    }

    if (request.settings.quick) {
        std::cout << "A quick run, at a fiftieth of each size: the figures mean nothing.\n\n";
    }
    print_tables(results, std::cout);
    if (!request.chart_path.empty()) {
        std::ofstream chart{request.chart_path};
        draw_chart(results, chart);
        require(chart.flush().good(), "cannot write " + request.chart_path);
    }
}

}  // namespace
}  // namespace datacache::perf

int main(int count, char** words) {
    namespace perf = datacache::perf;
    const std::vector<std::string> arguments{words + 1, words + count};

    perf::Request request;
    int status = 0;
    try {
        if (arguments.size() > 1 && arguments.front() == "--probe") {
            perf::run_probe(std::span{arguments}.subspan(1));
        } else if (std::ranges::count(arguments, "--help") > 0) {
            std::cout << perf::usage;
        } else {
            request = perf::parse(arguments);
            perf::run(request);
        }
    } catch (const std::exception& error) {
        std::cerr << "datacache_bench: " << error.what() << '\n';
        status = 1;
    }

    std::error_code ignored;
    std::filesystem::remove_all(request.settings.directory, ignored);
    return status;
}
