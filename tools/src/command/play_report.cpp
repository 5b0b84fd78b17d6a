#include "tools/src/command/play_report.hpp"

#include <algorithm>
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

/// The first pass's first image, and the rest over all passes.
PassResult in_real_time(const PlayReport& report) {
    PassResult all{.first_image_seconds = first_pass(report).first_image_seconds};
    for (const PassResult& pass : report.passes) {
        all.frames += pass.frames;
        all.dropped += pass.dropped;
        all.longest_call_seconds = std::max(all.longest_call_seconds, pass.longest_call_seconds);
    }
    return all;
}

void add_real_time(Json& json, const PassResult& result) {
    json.set("dropped", result.dropped);
    json.set("first_image_seconds", result.first_image_seconds);
    json.set("longest_call_seconds", result.longest_call_seconds);
}

void print_json(const PlayReport& report) {
    Json passes = Json::array();
    for (const PassResult& pass : report.passes) {
        Json entry = Json::object({{"frames_per_second", pass.frames_per_second()},
                                   {"seconds", pass.seconds},
                                   {"memory", pass.from_memory},
                                   {"disk", pass.from_disk},
                                   {"master", pass.from_master},
                                   {"decoder", pass.from_decoder}});
        if (report.rate) {
            add_real_time(entry, pass);
        }
        passes.push_back(entry);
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
    if (report.rate) {
        json.set("rate", *report.rate);
        add_real_time(json, in_real_time(report));
    }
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
    if (report.rate) {
        const PassResult all = in_real_time(report);
        table.add({"Dropped", format_count(all.dropped) + " of " + format_count(all.frames, "frame")});
        table.add({"First image", format_fixed(all.first_image_seconds * 1e3, 1) + " ms"});
        table.add({"Longest call", format_fixed(all.longest_call_seconds * 1e3, 3) + " ms"});
    }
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
