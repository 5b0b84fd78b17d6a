#include <charconv>
#include <chrono>
#include <thread>

#include <datacache/dicom.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/console.hpp"
#include "tools/src/command/dicomweb_arguments.hpp"
#include "tools/src/command/interruption.hpp"
#include "tools/src/command/play_planes.hpp"
#include "tools/src/command/play_report.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

constexpr const char* play_footer =
    "Decoded frames stay in the cache directory, so a second run decodes nothing; --cache '' keeps\n"
    "none. Sizes are binary: 32M, 32 MiB, 0.5g or plain bytes. A file with no image is skipped. A bad\n"
    "one is named, the rest still play, and the exit status is 1. A study that has been played from a\n"
    "URL plays again with the server away.\n\n"
    "Examples:\n"
    "  datacache play study/ --memory 32M --passes 3\n"
    "  datacache play study/ --rate 60\n"
    "  datacache play slice.dcm --snapshot slice.png\n"
    "  datacache play https://pacs.example/dicom-web/studies/1.2.840.1 --token-file token\n"
    "  datacache play study/ --master redis://master.example --console";

/// Downloads spend most of their time waiting, so more of them run at once than there may be cores.
constexpr unsigned least_download_threads = 8;

double parse_rate(const std::string& text) {
    double rate = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), rate);
    const std::string_view unit{end, text.data() + text.size()};
    const bool has_known_unit = unit.empty() || unit == "Hz" || unit == " Hz" || unit == "hz";
    if (error != std::errc{} || !has_known_unit || !(rate >= 0.1 && rate <= 100'000)) {
        throw Error{ErrorCode::invalid_argument,
                    '"' + text + "\" is not a rate from 0.1 to 100000 frames a second"};
    }
    return rate;
}

void tell(const PlayFailure& failure) {
    print_error(failure.name + ": " + failure.cause);
}

class Play final : public Subcommand {
public:
    Usage describe() override {
        return {"play",
                "Play DICOM files or a DICOMweb study through the cache, as a viewer would",
                play_footer,
                {{.name = "PATH",
                  .help = "DICOM files or folders; or URLs of DICOMweb studies or series",
                  .take = [this](const std::string& path) { take_path(path); },
                  .required = true,
                  .repeats = true},
                 cache_.directory(),
                 cache_.memory(),
                 cache_.quota(),
                 cache_.shared(),
                 {"--passes", "N", "How many times to play every frame (default: 1)",
                  [this](const std::string& count) { passes_ = parse_count(count, 1, 1'000'000); }},
                 choice<Order>(
                     "--order", "zigzag turns round after each pass (default: forward)",
                     {{"forward", Order::forward}, {"zigzag", Order::zigzag}, {"random", Order::random}},
                     [this](Order order) { order_ = order; }),
                 {"--rate", "HZ", "Play in real time, and report the frames that are dropped",
                  [this](const std::string& rate) { rate_ = parse_rate(rate); }},
                 plane_argument(plane_),
                 cache_.policy("What leaves memory first (default: adaptive)"),
                 cache_.io(),
                 cache_.layout(),
                 cache_.compress(),
                 cache_.plugin(),
                 flag("--verify", "Sum the frames' CRC-32s, and fail if two passes disagree", verify_),
                 {"--snapshot", "FILE.png", "Write the middle frame as a picture",
                  [this](const std::string& path) { snapshot_path_ = path; }},
                 server_.token_file(),
                 server_.ca_file(),
                 server_.cert_file(),
                 server_.cert_key_file(),
                 server_.cert_password_file(),
                 server_.proxy(),
                 server_.proxy_user_file(),
                 server_.timeout(),
                 server_name_argument(server_name_),
                 master_argument("Share decoded frames through this Redis master", master_url_),
                 flag("--console", "Serve the console, until Ctrl-C", has_console_),
                 port_argument(port_),
                 cache_.key_file(),
                 cache_.config()}};
    }

    Exit run(Format format) override {
        require_one_kind_of_source();
        const Setup setup = load_setup();
        if (has_console_) {
            stop_ = interruption_.emplace().token();
        }
        const std::unique_ptr<DataCache> cache = open_to_fill(setup);
        report_.verified = verify_;
        report_.rate = rate_;
        report_.directory = cache->options().directory;

        attempt([&] { connect_and_play(*cache, setup); });
        attempt([&] { save_snapshot(); });
        attempt([&] {
            cache->wait_for_scan();
            cache->close();
        });

        report_.stats = cache->stats();
        print(report_, format);
        if (!report_.error && report_.contents.failures.empty()) {
            return Exit::success;
        }
        if (const std::string note = setup.note_on_master(); !note.empty()) {
            print_error(note);
        }
        return Exit::failure;
    }

private:
    /// Whatever fails, what was played is still reported.
    void attempt(const std::function<void()>& step) {
        try {
            step();
        } catch (const Error& error) {
            print_error(error.what());
            report_.error = report_.error.value_or(error);
        }
    }

    void take_path(const std::string& word) {
        if (names_a_web_server(word)) {
            urls_.push_back(word);
        } else {
            paths_.emplace_back(word);
        }
    }

    void require_one_kind_of_source() const {
        if (!urls_.empty() && !paths_.empty()) {
            throw UsageError{"play files or URLs, not both"};
        }
        if (!urls_.empty() && !master_url_.empty()) {
            throw UsageError{"--master shares the frames of files, not those of a URL"};
        }
        if (plane_ && rate_) {
            throw UsageError{"--rate plays frames, not the planes of --plane"};
        }
        if (plane_ && (!urls_.empty() || !master_url_.empty())) {
            throw UsageError{"--plane plays local files, with no URL and no --master"};
        }
    }

    [[nodiscard]] Setup load_setup() const {
        Defaults defaults;
        defaults.options.eviction = Eviction::adaptive;
        if (!urls_.empty()) {
            defaults.options.load_threads =
                std::max(least_download_threads, std::thread::hardware_concurrency());
        }
        return cache_.setup(master_url_.empty() ? defaults : tuned_by_master(master_url_, defaults));
    }

    /// The console stays after the last pass, so that there is time to look.
    void connect_and_play(DataCache& cache, const Setup& setup) {
        std::unique_ptr<Master> master;
        if (!master_url_.empty()) {
            master = connect_master(master_url_, cache);
            report_.master = master->url();
        }
        std::shared_ptr<Console> console;
        if (interruption_) {
            console = serve_console(
                cache,
                {.port = port_, .shared = master ? master->shared() : nullptr, .origins = setup.origins});
        }

        if (plane_) {
            snapshot_ = play_planes(
                paths_, cache, {*plane_, passes_, order_, verify_, !snapshot_path_.empty(), stop_}, report_);
        } else {
            play(cache, master.get());
        }
        if (interruption_ && !stop_.stop_requested()) {
            print_error("played; the console stays until Ctrl-C");
            interruption_->wait();
        }
    }

    [[nodiscard]] std::unique_ptr<FrameSource> open_source(DataCache& cache, Master* master) {
        const ProgressBar progress{"Opening...", 0};
        const auto start = std::chrono::steady_clock::now();
        std::unique_ptr<FrameSource> source = urls_.empty()
                                                  ? open_files(paths_, cache, master)
                                                  : open_dicomweb(urls_, cache, server_, server_name_);
        report_.open_seconds =
            std::chrono::duration<double>{std::chrono::steady_clock::now() - start}.count();

        report_.contents = source->contents();
        for (const PlayFailure& failure : report_.contents.failures) {
            tell(failure);
        }
        return source;
    }

    void play(DataCache& cache, Master* master) {
        const std::unique_ptr<FrameSource> source = open_source(cache, master);
        const auto on_failure = [this](const PlayFailure& failure) {
            tell(failure);
            report_.contents.failures.push_back(failure);
        };
        const auto on_frame = [this](std::size_t frame, const AnyRef& pixels) {
            if (!snapshot_path_.empty() && !snapshot_ && frame == report_.contents.frames / 2) {
                snapshot_ = dicom::draw(pixels);
            }
        };

        Player player{*source, cache, {order_, verify_, on_failure, on_frame, stop_, rate_}};
        attempt([&] {
            for (std::uint64_t pass = 1; pass <= passes_; ++pass) {
                const std::string label = "Pass " + std::to_string(pass) + " of " + std::to_string(passes_);
                const PassResult result = player.play_pass(label);
                if (stop_.stop_requested()) {
                    break;
                }
                report_.passes.push_back(result);
                require_agreement();
            }
        });
        report_.decoded = player.decoded();
    }

    void require_agreement() const {
        const std::uint32_t first = report_.passes.front().crc_sum;
        const std::uint32_t last = report_.passes.back().crc_sum;
        if (first != last) {
            throw Error{ErrorCode::damaged, "the passes disagree: the first has the CRC sum " +
                                                std::to_string(first) + ", and pass " +
                                                std::to_string(report_.passes.size()) + " has " +
                                                std::to_string(last)};
        }
    }

    void save_snapshot() const {
        if (snapshot_) {
            write_file(snapshot_path_, dicom::encode_png(*snapshot_));
        } else if (!snapshot_path_.empty()) {
            throw Error{
                ErrorCode::invalid_argument,
                snapshot_path_.string() + " was not written: " +
                    (report_.contents.frames == 0 ? "there are no frames" : "the middle frame did not play")};
        }
    }

    CacheArguments cache_;
    ServerArguments server_;
    std::vector<std::filesystem::path> paths_;
    std::vector<std::string> urls_;
    std::string server_name_;
    std::string master_url_;
    bool has_console_ = false;
    std::uint16_t port_ = 0;
    std::uint64_t passes_ = 1;
    Order order_ = Order::forward;
    std::optional<double> rate_;
    std::optional<dicom::AnatomicalPlane> plane_;
    bool verify_ = false;
    std::filesystem::path snapshot_path_;

    std::optional<Interruption> interruption_;
    std::stop_token stop_;
    std::optional<dicom::Picture> snapshot_;
    PlayReport report_;
};

}  // namespace

std::unique_ptr<Subcommand> make_play() {
    return std::make_unique<Play>();
}

}  // namespace datacache::tools
