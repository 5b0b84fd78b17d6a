#include <atomic>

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
                for (std::size_t frame = 0; frame < file.frames(); ++frame) {
                    all_.frames.push_back({file, frame});
                }
            }
        }
        contents_.frames = all_.frames.size();
        is_decoded_ = std::vector<std::atomic<bool>>(contents_.frames);
    }

    [[nodiscard]] const Contents& contents() const noexcept override { return contents_; }

    [[nodiscard]] std::string name(std::size_t frame) const override {
        return all_.frames[frame].file.path().string();
    }

    [[nodiscard]] Sequence frames() override {
        Sequence sequence = dicom::frames_of(all_);
        const auto decode = [this, load = std::move(sequence.load)](DataCache& cache, std::size_t frame) {
            AnyLoaded loaded = load(cache, frame);
            is_decoded_[frame] = true;
            return loaded;
        };
        if (master_ == nullptr) {
            return {.frames = std::move(sequence.frames), .load = decode};
        }

        // The master says whether a local copy is good, so the cursor is given ids that the cache never has.
        for (Sequence::Frame& frame : sequence.frames) {
            frame.id = cache_.create_id();
        }
        return {.frames = std::move(sequence.frames),
                .fetch = [this, decode](DataCache& cache, std::size_t frame) {
                    const dicom::StackFrame& wanted = all_.frames[frame];
                    AnyRef shared = master_->get_or_load(wanted.id(), [&] { return decode(cache, frame); });
                    return wanted.file.revise(cache, wanted.frame, std::move(shared));
                }};
    }

    [[nodiscard]] bool take_decoded(std::size_t frame) override { return is_decoded_[frame].exchange(false); }

    [[nodiscard]] std::uint64_t sent_by_master() const override {
        return master_ != nullptr ? master_->items_sent() : 0;
    }

private:
    DataCache& cache_;
    Master* master_;
    Contents contents_;
    dicom::Stack all_;
    std::vector<std::atomic<bool>> is_decoded_;
};

}  // namespace

std::unique_ptr<FrameSource> open_files(std::span<const std::filesystem::path> paths, DataCache& cache,
                                        Master* master) {
    return std::make_unique<FileFrames>(dicom::open_series(paths, cache), cache, master);
}

}  // namespace datacache::tools
