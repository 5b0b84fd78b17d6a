#include <algorithm>
#include <atomic>
#include <chrono>
#include <future>
#include <utility>

#include <datacache/dicomweb.hpp>

#include "tools/src/command/frame_source.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

/// How long a cached listing waits for the server's.
constexpr std::chrono::milliseconds max_refresh_wait{1500};

std::size_t count_frames(const DicomwebCatalog& catalog) {
    std::size_t count = 0;
    for (const DicomwebSeries& series : catalog.series) {
        count += series.frames.size();
    }
    return count;
}

/// What one URL holds.
class Study {
public:
    Study(DataCache& cache, const std::string& url, const HttpOptions& http, const std::string& server_name)
        : name_{printable_url(url)},
          pacs_{cache, url, http, dicomweb_options(), server_name},
          catalog_{pacs_.list(url, {.cache_first = true, .on_refreshed = [this](const DicomwebCatalog& now) {
                                        refreshed_.set_value(now);
                                    }})} {}

    /// Takes the server's listing in place of the cached one, unless it is late or has lost frames to
    /// failures.
    void settle(std::chrono::steady_clock::time_point deadline) {
        std::string trouble;
        if (catalog_.refreshing && answer_.wait_until(deadline) == std::future_status::timeout) {
            trouble = "the server is slow or offline";
        } else if (catalog_.refreshing) {
            DicomwebCatalog now = answer_.get();
            if (now.failures.size() > catalog_.failures.size() &&
                count_frames(now) < count_frames(catalog_)) {
                trouble = now.failures.front().cause;
            } else {
                catalog_ = std::move(now);
            }
        }

        if (trouble.empty() && catalog_ && catalog_.offline) {
            trouble = "the server is offline";
        }
        if (!trouble.empty()) {
            print_warning(name_ + ": " + trouble + ", so this is what the cache has");
        }
        is_gone_ = catalog_.offline;
    }

    void add_to(FrameSource::Contents& contents) {
        if (!catalog_ && catalog_.failures.empty()) {
            contents.failures.push_back({name_, catalog_.offline
                                                    ? "the server is offline, and it is not cached"
                                                    : "the server does not have it"});
        }
        for (const DicomwebFailure& failure : catalog_.failures) {
            contents.failures.push_back({failure.url, failure.cause});
        }
        for (DicomwebSeries& series : catalog_.series) {
            std::ranges::move(series.frames, std::back_inserter(frames));
        }
        sequence = pacs_.frames_of(frames);
        contents.series += catalog_.series.size();
        contents.skipped += catalog_.skipped;
        contents.frames += frames.size();
    }

    /// One dropped connection must not lose many frames, nor a server that is gone cost a wait for each.
    [[nodiscard]] AnyRef fetch(DataCache& cache, std::size_t index) {
        try {
            return sequence.fetch(cache, index);
        } catch (const Error& error) {
            if (error.code() != ErrorCode::offline || is_gone_) {
                throw;
            }
            if (!pacs_.read_through().wait_until_online(std::chrono::seconds{2})) {
                is_gone_ = true;
                throw;
            }
        }
        return sequence.fetch(cache, index);
    }

    std::vector<DicomwebFrame> frames;
    Sequence sequence;

private:
    const std::string name_;
    std::promise<DicomwebCatalog> refreshed_;
    std::future<DicomwebCatalog> answer_ = refreshed_.get_future();
    Dicomweb pacs_;  // After the promise, which its thread sets.
    DicomwebCatalog catalog_;
    std::atomic<bool> is_gone_{false};
};

class DicomwebFrames final : public FrameSource {
public:
    explicit DicomwebFrames(std::vector<std::unique_ptr<Study>> studies) : studies_{std::move(studies)} {
        const auto deadline = std::chrono::steady_clock::now() + max_refresh_wait;
        for (const std::unique_ptr<Study>& study : studies_) {
            study->settle(deadline);
            study->add_to(contents_);
            for (std::size_t index = 0; index < study->frames.size(); ++index) {
                entries_.push_back({study.get(), index});
            }
        }
        is_downloaded_ = std::vector<std::atomic<bool>>(entries_.size());
    }

    [[nodiscard]] const Contents& contents() const noexcept override { return contents_; }

    /// That of the instance, so that a missing one is told once, however many frames it has.
    [[nodiscard]] std::string name(std::size_t frame) const override {
        const std::string& url = entries_[frame].frame().url;
        return url.substr(0, url.rfind("/frames/"));
    }

    [[nodiscard]] Sequence frames() override {
        Sequence all{.fetch = [this](DataCache& cache, std::size_t frame) {
            const Entry& entry = entries_[frame];
            const bool was_cached = cache.contains(entry.frame().id);
            AnyRef pixels = entry.study->fetch(cache, entry.index);
            is_downloaded_[frame] = !was_cached;
            return pixels;
        }};
        for (const std::unique_ptr<Study>& study : studies_) {
            std::ranges::copy(study->sequence.frames, std::back_inserter(all.frames));
        }
        return all;
    }

    [[nodiscard]] bool take_decoded(std::size_t frame) override {
        return is_downloaded_[frame].exchange(false);
    }

private:
    struct Entry {
        [[nodiscard]] const DicomwebFrame& frame() const { return study->frames[index]; }

        Study* study;
        std::size_t index;
    };

    const std::vector<std::unique_ptr<Study>> studies_;
    Contents contents_;
    std::vector<Entry> entries_;
    std::vector<std::atomic<bool>> is_downloaded_;
};

}  // namespace

std::unique_ptr<FrameSource> open_dicomweb(std::span<const std::string> urls, DataCache& cache,
                                           const ServerArguments& server, const std::string& server_name) {
    std::vector<std::unique_ptr<Study>> studies;
    for (const std::string& url : urls) {
        studies.push_back(
            std::make_unique<Study>(cache, url, server.http_options(urls.front()), server_name));
    }
    return std::make_unique<DicomwebFrames>(std::move(studies));
}

}  // namespace datacache::tools
