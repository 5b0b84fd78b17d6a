#include <atomic>
#include <chrono>
#include <utility>

#include <datacache/dicomweb.hpp>

#include "tools/src/command/frame_source.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

std::string why_absent(bool is_offline) {
    return is_offline ? "the server is offline, and it is not cached" : "the server does not have it";
}

class DicomwebFrames final : public FrameSource {
public:
    explicit DicomwebFrames(DataCache& cache) : cache_{cache} {}

    void add(const std::string& url, const HttpOptions& http) {
        Dicomweb& pacs = *services_.emplace_back(std::make_unique<Dicomweb>(cache_, url, http));
        const DicomwebCatalog catalog = pacs.list(url);
        is_gone_ = is_gone_ || catalog.offline;
        if (!catalog) {
            contents_.failures.push_back({printable_url(url), why_absent(catalog.offline)});
        } else if (catalog.offline) {
            print_warning(printable_url(url) + ": the server is offline, so this is what the cache has");
        }

        for (const DicomwebFailure& failure : catalog.failures) {
            contents_.failures.push_back({failure.url, failure.cause});
        }
        for (const DicomwebSeries& series : catalog.series) {
            for (const DicomwebFrame& frame : series.frames) {
                entries_.push_back({&pacs, frame});
            }
        }
        contents_.series += catalog.series.size();
        contents_.skipped += catalog.skipped;
        contents_.frames = entries_.size();
    }

    [[nodiscard]] const Contents& contents() const noexcept override { return contents_; }

    /// That of the instance, so that a missing one is told once, however many frames it has.
    [[nodiscard]] std::string name(std::size_t frame) const override {
        const std::string& url = entries_[frame].frame.url;
        return url.substr(0, url.rfind("/frames/"));
    }

    [[nodiscard]] Sequence frames() override {
        Sequence sequence{.fetch = [this](DataCache& /*cache*/, std::size_t frame) { return fetch(frame); }};
        for (const Entry& entry : entries_) {
            sequence.frames.push_back(entry.pacs->frames_of({&entry.frame, 1}).frames.front());
        }
        is_downloaded_ = std::vector<std::atomic<bool>>(entries_.size());
        return sequence;
    }

    [[nodiscard]] bool take_decoded(std::size_t frame) override {
        return is_downloaded_[frame].exchange(false);
    }

private:
    struct Entry {
        Dicomweb* pacs;
        DicomwebFrame frame;
    };

    [[nodiscard]] AnyRef fetch(std::size_t frame) {
        const Entry& entry = entries_[frame];
        Fetched fetched = entry.pacs->get(entry.frame);
        if (!fetched && fetched.offline && comes_back(*entry.pacs)) {
            fetched = entry.pacs->get(entry.frame);
        }
        if (!fetched) {
            throw Error{fetched.offline ? ErrorCode::offline : ErrorCode::remote_error,
                        why_absent(fetched.offline)};
        }
        is_downloaded_[frame] = fetched.downloaded;
        return std::move(fetched.item);
    }

    /// One dropped connection must not lose many frames, nor a server that is gone cost a wait for each.
    [[nodiscard]] bool comes_back(Dicomweb& pacs) {
        if (!is_gone_ && !pacs.read_through().wait_until_online(std::chrono::seconds{2})) {
            is_gone_ = true;
        }
        return !is_gone_;
    }

    DataCache& cache_;
    std::atomic<bool> is_gone_{false};
    Contents contents_;
    std::vector<std::unique_ptr<Dicomweb>> services_;
    std::vector<Entry> entries_;
    std::vector<std::atomic<bool>> is_downloaded_;
};

}  // namespace

std::unique_ptr<FrameSource> open_dicomweb(std::span<const std::string> urls, DataCache& cache,
                                           const ServerArguments& server) {
    auto frames = std::make_unique<DicomwebFrames>(cache);
    for (const std::string& url : urls) {
        frames->add(url, server.http_options(urls.front()));
    }
    return frames;
}

}  // namespace datacache::tools
