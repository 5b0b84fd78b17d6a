#include "tools/src/command/play_report.hpp"

#include <fstream>
#include <iostream>

#include <datacache/units.hpp>

#include "tools/src/command/json.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

/// From /proc, since getrusage counts the peak of the program that this process was before its exec.
std::optional<std::uint64_t> peak_resident_bytes() {
    std::ifstream status{"/proc/self/status"};
    for (std::string word; status >> word;) {
        if (std::uint64_t kibibytes = 0; word == "VmHWM:" && status >> kibibytes) {
            return kibibytes << 10U;
        }
    }
    return std::nullopt;
}

PassResult first_pass(const PlayReport& report) {
    return report.passes.empty() ? PassResult{} : report.passes.front();
}

void print_json(const PlayReport& report) {
    Json passes = Json::array();
    for (const PassResult& pass : report.passes) {
        passes.push_back(Json::object({{"frames_per_second", pass.frames_per_second()},
                                       {"seconds", pass.seconds},
                                       {"memory", pass.from_memory},
                                       {"disk", pass.from_disk},
                                       {"master", pass.from_master},
                                       {"decoder", pass.from_decoder}}));
    }
    Json failures = Json::array();
    for (const PlayFailure& failure : report.contents.failures) {
        failures.push_back(Json::object({{"path", failure.name}, {"cause", failure.cause}}));
    }

    const std::optional<std::uint64_t> resident = peak_resident_bytes();
    Json json = Json::object({{"frames", first_pass(report).frames},
                              {"decoded", report.decoded},
                              {"io", to_string(report.stats.io)},
                              {"passes", passes},
                              {"series", report.contents.series},
                              {"skipped", report.contents.skipped},
                              {"failures", failures},
                              {"open_seconds", report.open_seconds},
                              {"memory_limit", report.stats.memory_limit},
                              {"peak_memory_bytes", report.stats.peak_memory_bytes},
                              {"peak_resident_bytes", resident ? Json{*resident} : Json{}},
                              {"directory", report.directory.string()},
                              {"disk_bytes", report.stats.disk_bytes}});
    if (report.verified) {
        json.set("crc_sum", first_pass(report).crc_sum);
    }
    if (report.error) {
        json.set("error", report.error->what());
        json.set("code", to_string(report.error->code()));
    }
    print(json);
}

void print_contents(const PlayReport& report) {
    const FrameSource::Contents& contents = report.contents;
    std::cout << format_count(first_pass(report).frames, "frame") << " in " << format_count(contents.series)
              << " series, opened in " << format_fixed(report.open_seconds, 2) << " s";
    if (contents.skipped > 0) {
        std::cout << "; " << format_count(contents.skipped, "file") << " with no image skipped";
    }
    if (!contents.failures.empty()) {
        std::cout << "; " << format_count(contents.failures.size(), "file") << " failed";
    }
    std::cout << "\n\n";
}

void print_passes(const std::vector<PassResult>& passes, bool has_master) {
    Table table{has_master ? "rrrrrr" : "rrrrr"};
    table.add({"Pass", "Frames/s", "Memory", "Disk", "Decoder", "Master"});
    for (std::size_t i = 0; i < passes.size(); ++i) {
        const PassResult& pass = passes[i];
        const double rate = pass.frames_per_second();
        table.add({format_count(i + 1),
                   rate < 100 ? format_fixed(rate, 1) : format_count(static_cast<std::uint64_t>(rate)),
                   format_count(pass.from_memory), format_count(pass.from_disk),
                   format_count(pass.from_decoder), format_count(pass.from_master)});
    }
    table.print();
    std::cout << '\n';
}

void print_totals(const PlayReport& report) {
    const Stats& stats = report.stats;
    std::string memory =
        format_size(stats.peak_memory_bytes) + " of a budget of " + format_size(stats.memory_limit);
    if (const std::optional<std::uint64_t> resident = peak_resident_bytes()) {
        memory += " (the whole process: " + format_size(*resident) + ")";
    }

    Table table{"ll"};
    table.add({"Peak memory", memory});
    table.add({"Disk", report.directory.empty()
                           ? "none"
                           : format_size(stats.disk_bytes) + " in " + report.directory.string() +
                                 " (I/O: " + std::string{to_string(stats.io)} + ")"});
    if (!report.master.empty()) {
        table.add({"Master", report.master});
    }
    if (report.verified) {
        table.add({"CRC sum", std::to_string(first_pass(report).crc_sum)});
    }
    table.print();
}

}  // namespace

void print(const PlayReport& report, Format format) {
    if (format == Format::json) {
        print_json(report);
        return;
    }
    print_contents(report);
    if (first_pass(report).frames > 0) {
        print_passes(report.passes, !report.master.empty());
    }
    print_totals(report);
}

}  // namespace datacache::tools
