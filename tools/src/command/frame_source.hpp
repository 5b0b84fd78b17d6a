#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <datacache/cursor.hpp>

#include "tools/src/command/master.hpp"
#include "tools/src/command/server_arguments.hpp"

namespace datacache::tools {

/// Something that could not be played, and why.
struct PlayFailure {
    std::string name;  ///< A file or a URL.
    std::string cause;
};

/// The frames that `play` shows, numbered from 0 in the order of a forward pass.
class FrameSource {
public:
    struct Contents {
        std::size_t frames = 0;
        std::size_t series = 0;
        std::size_t skipped = 0;  ///< Files with no image.
        std::vector<PlayFailure> failures;
    };

    virtual ~FrameSource() = default;

    [[nodiscard]] virtual const Contents& contents() const noexcept = 0;

    /// The file or URL that holds the frame.
    [[nodiscard]] virtual std::string name(std::size_t frame) const = 0;

    /// Each has a dicom::FrameGeometry as its metadata. The source must outlive the result.
    [[nodiscard]] virtual Sequence frames() = 0;

    /// Whether the frame has been decoded, since no cache had it, after the last such call.
    [[nodiscard]] virtual bool take_decoded(std::size_t frame) = 0;

    /// How many frames a master has sent so far, those read ahead too.
    [[nodiscard]] virtual std::uint64_t sent_by_master() const { return 0; }
};

/// DICOM files and folders, shared through `master` unless it is null. It and `cache` must outlive the
/// source.
[[nodiscard]] std::unique_ptr<FrameSource> open_files(std::span<const std::filesystem::path> paths,
                                                      DataCache& cache, Master* master);

/// DICOMweb studies, series or instances. `cache` must outlive the source.
[[nodiscard]] std::unique_ptr<FrameSource> open_dicomweb(std::span<const std::string> urls, DataCache& cache,
                                                         const ServerArguments& server,
                                                         const std::string& server_name);

}  // namespace datacache::tools
