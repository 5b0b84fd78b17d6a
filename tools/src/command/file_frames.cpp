#include <algorithm>

#include <datacache/dicom.hpp>

#include "tools/src/command/frame_source.hpp"

namespace datacache::tools {
namespace {

class FileFrames final : public FrameSource {
public:
    FileFrames(const dicom::Catalog& catalog, DataCache& cache) : cache_{cache} {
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
        cache_.prefetch(ids);
    }

    [[nodiscard]] Frame get(std::size_t frame) override {
        const Entry& entry = entry_of(frame);
        const std::size_t number = frame - entry.first_frame;
        Frame result;
        result.pixels = cache_.get_or_load_any(entry.file.frame_id(number), [&] {
            result.decoded = true;
            return entry.file.load(cache_, number);
        });
        return result;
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
    Contents contents_;
    std::vector<Entry> entries_;
};

}  // namespace

std::unique_ptr<FrameSource> open_files(std::span<const std::filesystem::path> paths, DataCache& cache) {
    return std::make_unique<FileFrames>(dicom::open_series(paths, cache), cache);
}

}  // namespace datacache::tools
