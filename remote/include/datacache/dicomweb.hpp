#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/cursor.hpp>
#include <datacache/dicom.hpp>
#include <datacache/http_source.hpp>
#include <datacache/read_through.hpp>

// Reads from a PACS through QIDO-RS and WADO-RS. It is in datacache::remote if DATACACHE_DICOM is on.
// docs/dicomweb.md is the manual.

namespace datacache {

namespace remote {
class DicomwebSource;
class ListRefresher;
struct Instance;
}  // namespace remote

struct DicomwebFrame {
    std::string url{};  ///< ".../instances/{uid}/frames/{n}", with no secret: its key in the ReadThrough.
    CacheId id{};       ///< The group is the StudyInstanceUID.
    std::uint64_t size_bytes = 0;  ///< Once decoded.

    /// While this lives, fetching the frame takes one request, not two.
    std::shared_ptr<const remote::Instance> instance{};

    std::size_t frame = 0;  ///< Within its instance, counted from 0.

    /// As dicom::File::info. Makes no request. Throws Error (invalid_argument) unless it came from a listing.
    [[nodiscard]] DATACACHE_API dicom::FrameInfo info() const;
};

struct DicomwebSeries {
    std::string uid{};
    std::vector<DicomwebFrame> frames{};  ///< In slice order, instance by instance; never empty.
};

struct DicomwebStack {
    std::vector<DicomwebFrame> frames{};  ///< Never empty.
    dicom::StackInfo info{};
};

/// As dicom::stacks_of. Makes no request.
[[nodiscard]] DATACACHE_API std::vector<DicomwebStack> stacks_of(const DicomwebSeries& series);

struct DicomwebFailure {
    std::string url{};
    ErrorCode code = ErrorCode::damaged;
    std::string cause{};
};

/// What a study, a series or an instance holds. False if neither the server nor the cache knows it.
struct DicomwebCatalog {
    bool found = false;
    bool offline = false;                  ///< So this is what the server last said, if it is found.
    std::vector<DicomwebSeries> series{};  ///< By series number.
    std::size_t skipped = 0;               ///< Instances with no image.
    std::vector<DicomwebFailure>
        failures{};           ///< Series and instances that are missing, damaged or unsupported.
    bool stale = false;       ///< Some of it is from the cache, and the server has not confirmed it.
    bool refreshing = false;  ///< See ListOptions::cache_first.

    explicit operator bool() const noexcept { return found; }
};

struct ListOptions {
    /// If the cache has the whole listing, return that at once, and ask the server in the background.
    bool cache_first = false;

    /// Hears the answer to that, on a background thread, unless it is stopped first. What `list` would have
    /// thrown is the only failure of a catalog that is not found. It must not destroy the Dicomweb.
    std::function<void(const DicomwebCatalog&)> on_refreshed{};

    /// This long after the call the server counts as offline, and the rest comes from the cache.
    std::chrono::milliseconds deadline = never;

    /// Ends the call with Error (closed), and its refresh too.
    std::stop_token stop{};
};

/// How much of a study the cache has.
struct DicomwebAvailability {
    bool found = false;  ///< Its listing is cached. Otherwise the counts are 0.
    std::size_t frames = 0;
    std::size_t cached_frames = 0;
    std::uint64_t bytes = 0;  ///< Once decoded.
    std::uint64_t cached_bytes = 0;
    std::optional<std::chrono::system_clock::time_point> kept_until{};

    /// What could not be listed and, from `keep`, each instance's first frame that could not be loaded.
    std::vector<DicomwebFailure> failures{};

    /// Whether all of it opens with no server.
    [[nodiscard]] bool is_complete() const noexcept {
        return found && cached_frames == frames && failures.empty();
    }
};

struct KeepOptions {
    /// Counts the frames that are here, from 0. It runs on one thread at a time, and what it throws ends the
    /// call.
    std::function<void(std::size_t done, std::size_t total)> on_progress{};

    /// Ends the call with Error (closed). What was loaded stays kept.
    std::stop_token stop{};
};

/// The defaults, but frames never expire: an instance does not change.
[[nodiscard]] DATACACHE_API ReadThroughOptions dicomweb_options();

/// One DICOMweb service, read through a cache. Thread-safe.
///
/// A frame is cached decoded, as <datacache/dicom.hpp> describes: dicom::parse_metadata and dicom::draw take
/// it as they take a frame from a file.
class DATACACHE_API Dicomweb {
public:
    /// Borrows `cache`. `url` is the service's root, such as "https://pacs/dicom-web", or any URL below its
    /// "/studies". Makes no request.
    Dicomweb(DataCache& cache, std::string_view url, const HttpOptions& http = {},
             const ReadThroughOptions& options = dicomweb_options());

    /// Caches under `server_name` in place of `url`, so that the same name finds it all through any address.
    /// To find what was cached with no name, give the URL that was used then.
    Dicomweb(DataCache& cache, std::string_view url, const HttpOptions& http,
             const ReadThroughOptions& options, std::string_view server_name);

    /// Lists a study, series or instance: "studies/{uid}[/series/{uid}[/instances/{uid}]]", or the whole URL.
    /// Asks the server first, and falls back on the cache. Throws Error (invalid_argument) for another URL.
    [[nodiscard]] DicomwebCatalog list(std::string_view url);
    [[nodiscard]] DicomwebCatalog list(std::string_view url, const ListOptions& options);

    /// A QIDO-RS search, such as "studies?PatientID=7". The item is the matches of every page, as one JSON
    /// array. Asks the server first; offline, it is the last answer to the same search, marked stale.
    [[nodiscard]] Fetched search(std::string_view query);

    /// Not found if the server lacks the frame, or is offline and the cache lacks it.
    [[nodiscard]] Fetched get(const DicomwebFrame& frame, const ReadOptions& options = {});

    /// As the instance's attributes give it: a cached frame's codestream may have overruled `photometric`.
    /// A palette or table that the metadata only links to is downloaded, once for the instance. One that it
    /// leaves out, or that cannot be reached, is taken from the frame.
    [[nodiscard]] dicom::FrameGeometry geometry(const DicomwebFrame& frame);

    /// As dicom::File::attribute, from the cached metadata. A value that it only links to is downloaded.
    [[nodiscard]] std::optional<dicom::Attribute> attribute(const DicomwebFrame& frame, dicom::Tag tag);

    /// Downloads and decodes those that the cache lacks. To read the others from disk, prefetch their ids.
    RemotePrefetch prefetch(std::span<const DicomwebFrame> frames);

    /// Puts a study on disk with its listings, and keeps it from the sweep until a date, across restarts. A
    /// date in the past ends that, and loads nothing. `study` is a UID, or a URL as `list` takes it. Check
    /// the result: a frame that fails does not stop the rest, and another call resumes. Throws Error:
    /// too_large or disk_full if it does not fit; offline or remote_error if it is not found. It is then kept
    /// no longer than it was before.
    [[nodiscard]] DicomwebAvailability keep(std::string_view study,
                                            std::chrono::system_clock::time_point until,
                                            const KeepOptions& options = {});

    /// Makes no request.
    [[nodiscard]] DicomwebAvailability availability(std::string_view study);

    /// For a Cursor on the same cache, which this must outlive. A series gives its stacks one after another.
    /// A cached frame is shown without asking the server, and Options::load_threads downloads run at once.
    [[nodiscard]] Sequence frames_of(const DicomwebSeries& series);
    [[nodiscard]] Sequence frames_of(std::span<const DicomwebFrame> frames);

    [[nodiscard]] ReadThrough& read_through() noexcept { return read_through_; }

private:
    std::shared_ptr<remote::DicomwebSource> source_;
    ReadThrough read_through_;
    std::shared_ptr<remote::ListRefresher> refresher_;
};

}  // namespace datacache
