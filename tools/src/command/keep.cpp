#include <algorithm>
#include <iostream>

#include <datacache/dicomweb.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/dicomweb_arguments.hpp"
#include "tools/src/command/interruption.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/server_arguments.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

constexpr const char* keep_footer =
    "Frames that are cached are skipped, so running it again resumes. The exit status is 1 unless all of\n"
    "the study is on disk. --for 0 lets the sweep have it again.\n\n"
    "Examples:\n"
    "  datacache keep https://pacs.example/dicom-web/studies/1.2.840.1 --for 3d --token-file token\n"
    "  datacache keep https://pacs.example/dicom-web/studies/1.2.840.1 --check";

/// What "never" comes to: a date can hold little more.
constexpr std::chrono::milliseconds longest_keeping = std::chrono::years{100};

constexpr std::size_t max_failures_told = 10;

void print_availability(const DicomwebAvailability& here, Format format) {
    using std::chrono::milliseconds;
    const auto now = std::chrono::system_clock::now();
    const auto left = std::max(std::chrono::floor<milliseconds>(here.kept_until.value_or(now) - now), {});
    if (format == Format::text) {
        std::cout << format_count(here.cached_frames) << " of " << format_count(here.frames, "frame")
                  << " cached (" << format_size(here.cached_bytes) << " of " << format_size(here.bytes)
                  << "), " << (here.kept_until ? "kept for " + format_duration(left) : "not kept") << ".\n";
        return;
    }

    Json failures = Json::array();
    for (const DicomwebFailure& failure : here.failures) {
        failures.push_back(Json::object(
            {{"url", failure.url}, {"code", to_string(failure.code)}, {"cause", failure.cause}}));
    }
    print(Json::object(
        {{"complete", here.is_complete()},
         {"frames", here.frames},
         {"cached_frames", here.cached_frames},
         {"bytes", here.bytes},
         {"cached_bytes", here.cached_bytes},
         {"kept_for_seconds", here.kept_until ? Json{std::chrono::duration<double>{left}.count()} : Json{}},
         {"failures", failures}}));
}

void tell_failures(const std::vector<DicomwebFailure>& failures) {
    for (std::size_t index = 0; index < std::min(failures.size(), max_failures_told); ++index) {
        const DicomwebFailure& failure = failures[index];
        print_error(failure.cause.starts_with(failure.url) ? failure.cause
                                                           : failure.url + ": " + failure.cause);
    }
    if (failures.size() > max_failures_told) {
        print_error("and " + format_count(failures.size() - max_failures_told, "more failure"));
    }
}

class Keep final : public Subcommand {
public:
    Usage describe() override {
        return {
            "keep",
            "Load a DICOMweb study for use offline, and keep it from the sweep",
            keep_footer,
            {{.name = "URL",
              .help = "A DICOMweb study, or a series of one",
              .take = [this](const std::string& url) { url_ = url; },
              .required = true},
             {"--for", "TIME", "How long to keep it (default: 7d)",
              [this](const std::string& text) { time_ = std::min(parse_duration(text), longest_keeping); }},
             flag("--check", "Only say how much of it is cached, with no request", only_checks_),
             cache_.directory(),
             server_name_argument(server_name_),
             server_.token_file(),
             server_.ca_file(),
             server_.cert_file(),
             server_.cert_key_file(),
             server_.cert_password_file(),
             server_.proxy(),
             server_.proxy_user_file(),
             server_.timeout(),
             cache_.memory(),
             cache_.quota(),
             cache_.shared(),
             cache_.compress(),
             cache_.io(),
             cache_.key_file(),
             cache_.config()}};
    }

    Exit run(Format format) override {
        if (only_checks_ && time_) {
            throw UsageError{"--check changes nothing, so it takes no --for"};
        }
        const std::unique_ptr<DataCache> cache =
            only_checks_ ? std::make_unique<DataCache>(cache_.existing_cache(true))
                         : open_to_fill(cache_.setup());
        if (cache->options().directory.empty()) {
            throw Error{ErrorCode::invalid_argument, "with no cache directory, nothing would be kept"};
        }
        const DicomwebAvailability here = keep_or_check(*cache);
        cache->close();

        const bool is_released = time_ && time_->count() == 0;
        if (!is_released) {
            tell_failures(here.failures);
        }
        print_availability(here, format);
        if (here.is_complete() || is_released) {
            return Exit::success;
        }
        return only_checks_ && !here.found ? Exit::not_found : Exit::failure;
    }

private:
    [[nodiscard]] DicomwebAvailability keep_or_check(DataCache& cache) const {
        Dicomweb pacs{cache, url_, server_.http_options(url_), dicomweb_options(), server_name_};
        if (only_checks_) {
            return pacs.availability(url_);
        }

        const Interruption interruption;
        std::optional<ProgressBar> bar;
        const auto show = [&bar](std::size_t done, std::size_t total) {
            if (!bar) {
                bar.emplace("Loading", total);
            }
            bar->show(done);
        };
        const std::chrono::milliseconds time = time_.value_or(std::chrono::days{7});
        const auto until = time.count() == 0 ? std::chrono::system_clock::time_point{}
                                             : std::chrono::system_clock::now() + time;
        try {
            return pacs.keep(url_, until, {.on_progress = show, .stop = interruption.token()});
        } catch (const Error&) {
            if (interruption.token().stop_requested()) {
                throw Error{ErrorCode::closed, "interrupted: run it again to resume"};
            }
            throw;
        }
    }

    CacheArguments cache_;
    ServerArguments server_;
    std::string url_;
    std::string server_name_;
    std::optional<std::chrono::milliseconds> time_;
    bool only_checks_ = false;
};

}  // namespace

std::unique_ptr<Subcommand> make_keep() {
    return std::make_unique<Keep>();
}

}  // namespace datacache::tools
