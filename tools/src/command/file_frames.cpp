#include <algorithm>

#include <datacache/dicom.hpp>

#include "tools/src/command/frame_source.hpp"

namespace datacache::tools {
namespace {

class FileFrames final : public FrameSource {
public:
    FileFrames(const dicom::Catalog& catalog, DataCache& cache, Master* master)
        : cache_{cache}, master_{master} {
        contents_.series = catalog.series.size();
        contents_.skipped = catalog.skipped;
        for (const dicom::Failure& failure : catalog.failures) {
            contents_.failures.push_back({failure.path.string(), failure.cause});
        }
        for (const dicom::Series& series : catalog.series) {
            for (const dicom::File& file : series.files) {
                entries_.push_back({file, contents_.frames});
                contents_.frames += file.frames();
            }
        }
    }

    [[nodiscard]] const Contents& contents() const noexcept override { return contents_; }

    [[nodiscard]] std::string name(std::size_t frame) const override {
        return entry_of(frame).file.path().string();
    }

    [[nodiscard]] std::uint64_t bytes(std::size_t frame) const override {
        return entry_of(frame).file.geometry().bytes();
    }

    void prefetch(std::span<const std::size_t> frames) override {
        std::vector<CacheId> ids;
        for (const std::size_t frame : frames) {
            const Entry& entry = entry_of(frame);
            ids.push_back(entry.file.frame_id(frame - entry.first_frame));
        }
        if (master_ != nullptr) {
            master_->prefetch(ids);
        } else {
            cache_.prefetch(ids);
        }
    }

    [[nodiscard]] Frame get(std::size_t frame) override {
        const Entry& entry = entry_of(frame);
        const std::size_t number = frame - entry.first_frame;
        Frame result;
        const auto decode = [&] {
            result.decoded = true;
            return entry.file.load(cache_, number);
        };
        const CacheId id = entry.file.frame_id(number);
        result.pixels = entry.file.revise(
            cache_, number,
            master_ != nullptr ? master_->get_or_load(id, decode) : cache_.get_or_load_any(id, decode));
        return result;
    }

    [[nodiscard]] std::uint64_t sent_by_master() const override {
        return master_ != nullptr ? master_->items_sent() : 0;
    }

private:
    struct Entry {
        dicom::File file;
        std::size_t first_frame;
    };

    [[nodiscard]] const Entry& entry_of(std::size_t frame) const {
        return std::ranges::upper_bound(entries_, frame, {}, &Entry::first_frame)[-1];
    }

    DataCache& cache_;
    Master* master_;
    Contents contents_;
    std::vector<Entry> entries_;
};

}  // namespace

std::unique_ptr<FrameSource> open_files(std::span<const std::filesystem::path> paths, DataCache& cache,
                                        Master* master) {
    return std::make_unique<FileFrames>(dicom::open_series(paths, cache), cache, master);
}

}  // namespace datacache::tools
