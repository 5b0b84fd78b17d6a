#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "dicom/internal/description.hpp"
#include "remote/src/read_through/dicomweb/data_set_splitter.hpp"

namespace datacache::remote {

/// Downloads what a BulkDataURI names. Nothing if the server will not give it.
using BulkReader = std::function<std::optional<std::string>(const std::string& uri)>;

/// As much of an instance's JSON as describes it.
struct InstanceText {
    std::string data_set;
    std::vector<std::string> frame_groups;
    bool is_too_large = false;  ///< So some of the groups were dropped.
};

/// Cuts metadata into instances as it arrives.
[[nodiscard]] DataSetSplitter instance_splitter(std::string name,
                                                std::function<void(InstanceText&&)> consume);

/// What an instance's metadata says.
struct InstanceAttributes {
    dicom::Description description;

    /// Kept if the description lacks a palette or a table, because the metadata only links to it.
    std::optional<InstanceText> linked;

    /// It has neither an image nor a SOP class, as when a server lists only what it has indexed.
    bool is_abridged = false;

    /// The metadata neither has nor links to the values of its palette, or of its modality or VOI table.
    bool omits_palette = false;
    bool omits_table = false;

    std::size_t text_hash = 0;

    /// Whether only its file can show what the server's frames mean.
    [[nodiscard]] bool needs_more_than_its_frames() const noexcept {
        return description.image.samples_per_pixel == 3 || omits_palette || omits_table;
    }
};

/// Whether this JSON is that of the instance, whose UID is given as in a URL.
[[nodiscard]] bool describes_instance(const std::string& data_set, const std::string& uid);

/// Follows no link. Throws Error (damaged, too_large).
[[nodiscard]] InstanceAttributes parse_instance(InstanceText text);

/// The description, with what its metadata links to.
struct LinkedDescription {
    dicom::Description description;
    bool palette_is_refused = false;
};

/// What the start of an instance's file shows.
struct StoredForm {
    bool is_given = false;        ///< Some servers give out only frames.
    std::string transfer_syntax;  ///< Empty if what was given is no DICOM file.
};

/// An instance, and what fetching its frames has found out.
struct Instance {
    Instance(InstanceAttributes given, std::string url)
        : attributes{std::move(given)}, metadata_url{std::move(url)} {}

    /// Follows the links, the first time. It must have some.
    [[nodiscard]] const LinkedDescription& follow_links(const BulkReader& read) const;

    const InstanceAttributes attributes;
    const std::string metadata_url;  ///< Where it was listed: its own metadata, or that of its series.

    /// The server has described the instance differently since.
    mutable std::atomic<bool> is_superseded = false;

    /// It was listed from the cache, by a caller who would wait no longer for the server.
    mutable std::atomic<bool> server_is_silent = false;

    /// Held while any of these is downloaded, so that the instance's frames share one download.
    mutable std::mutex mutex;
    mutable std::optional<StoredForm> stored_form;
    mutable std::string decompressed_from;  ///< Its transfer syntax, if the server was seen to decompress it.
    mutable std::optional<LinkedDescription> linked;  ///< Never changes once it is set.
    mutable std::optional<CacheId> file;  ///< Set once the frames have had to come from the whole file.
};

}  // namespace datacache::remote
