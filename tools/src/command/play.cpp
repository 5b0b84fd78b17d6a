#include <chrono>

#include <datacache/dicom.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/play_report.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

/// A directory that the user never named must not grow without limit.
constexpr std::uint64_t default_directory_quota = std::uint64_t{4} << 30;

constexpr const char* play_footer =
    "Decoded frames stay in the cache directory, so a second run decodes nothing; --cache '' keeps\n"
    "none. Sizes are binary: 32M, 32 MiB, 0.5g or plain bytes. A file with no image is skipped. A bad\n"
    "one is named, the rest still play, and the exit status is 1.\n\n"
    "Examples:\n"
    "  datacache play study/ --memory 32M --passes 3\n"
    "  datacache play slice.dcm --snapshot slice.png";

void tell(const PlayFailure& failure) {
    print_error(failure.name + ": " + failure.cause);
}

class Play final : public Subcommand {
public:
    Description describe() override {
        return {"play",
                "Play DICOM files through the cache, as a viewer would",
                play_footer,
                {{.name = "PATH",
                  .help = "DICOM files, or folders of them",
                  .take = [this](const std::string& path) { paths_.emplace_back(path); },
                  .required = true,
                  .repeats = true},
                 cache_.directory(),
                 cache_.memory(),
                 cache_.quota("The most to keep on disk (default: 4G, or unlimited with --cache)"),
                 {"--passes", "N", "How many times to play every frame (default: 1)",
                  [this](const std::string& count) { passes_ = parse_count(count, 1, 1'000'000); }},
                 choice<Order>(
                     "--order", "zigzag turns round after each pass (default: forward)",
                     {{"forward", Order::forward}, {"zigzag", Order::zigzag}, {"random", Order::random}},
                     [this](Order order) { order_ = order; }),
                 cache_.policy(),
                 cache_.io(),
                 cache_.layout(),
                 cache_.compress(),
                 cache_.plugin(),
                 flag("--verify", "Sum the frames' CRC-32s, and fail if two passes disagree", verify_),
                 {"--snapshot", "FILE.png", "Write the middle frame as a picture",
                  [this](const std::string& path) { snapshot_path_ = path; }}}};
    }

    Exit run(Format format) override {
        const std::unique_ptr<DataCache> cache = open_cache();
        report_.verified = verify_;
        report_.directory = cache->options().directory;

        attempt([&] { play(*cache); });
        attempt([&] { save_snapshot(); });
        attempt([&] {
            cache->wait_for_scan();
            cache->close();
        });

        report_.stats = cache->stats();
        print(report_, format);
        return report_.error || !report_.contents.failures.empty() ? Exit::failure : Exit::success;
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

    [[nodiscard]] std::unique_ptr<DataCache> open_cache() const {
        const bool is_named = cache_.names_a_directory();
        Options options = cache_.options({.directory = default_directory(),
                                          .disk_quota = is_named ? unlimited : default_directory_quota,
                                          .eviction = Eviction::adaptive});
        try {
            return std::make_unique<DataCache>(options);
        } catch (const Error& error) {
            const ErrorCode code = error.code();
            const bool is_unusable = code == ErrorCode::directory_in_use ||
                                     code == ErrorCode::permission_denied || code == ErrorCode::read_only ||
                                     code == ErrorCode::io_error;
            if (is_named || !is_unusable) {
                throw;
            }
            print_error(std::string{"warning: playing with no disk: "} + error.what());
        }
        options.directory.clear();
        return std::make_unique<DataCache>(options);
    }

    [[nodiscard]] std::unique_ptr<FrameSource> open_source(DataCache& cache) {
        const ProgressBar progress{"Opening...", 0};
        const auto start = std::chrono::steady_clock::now();
        std::unique_ptr<FrameSource> source = open_files(paths_, cache);
        report_.open_seconds =
            std::chrono::duration<double>{std::chrono::steady_clock::now() - start}.count();

        report_.contents = source->contents();
        for (const PlayFailure& failure : report_.contents.failures) {
            tell(failure);
        }
        return source;
    }

    void play(DataCache& cache) {
        const std::unique_ptr<FrameSource> source = open_source(cache);
        const auto on_failure = [this](const PlayFailure& failure) {
            tell(failure);
            report_.contents.failures.push_back(failure);
        };
        const auto on_frame = [this](std::size_t frame, const AnyRef& pixels) {
            if (!snapshot_path_.empty() && !snapshot_ && frame == report_.contents.frames / 2) {
                snapshot_ = dicom::draw(pixels);
            }
        };

        Player player{*source, cache, {order_, verify_, on_failure, on_frame}};
        attempt([&] {
            for (std::uint64_t pass = 1; pass <= passes_; ++pass) {
                const std::string label = "Pass " + std::to_string(pass) + " of " + std::to_string(passes_);
                report_.passes.push_back(player.play_pass(label));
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
    std::vector<std::filesystem::path> paths_;
    std::uint64_t passes_ = 1;
    Order order_ = Order::forward;
    bool verify_ = false;
    std::filesystem::path snapshot_path_;

    std::optional<dicom::Picture> snapshot_;
    PlayReport report_;
};

}  // namespace

std::unique_ptr<Subcommand> make_play() {
    return std::make_unique<Play>();
}

}  // namespace datacache::tools
