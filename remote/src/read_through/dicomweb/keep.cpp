// Loading a study ahead of need, and saying how much of one is here.

#include <datacache/dicomweb.hpp>

#include <algorithm>
#include <mutex>

#include <datacache/units.hpp>

#include "remote/src/read_through/dicomweb/listing.hpp"
#include "remote/src/read_through/dicomweb/parallel.hpp"
#include "remote/src/read_through/record.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache {
namespace remote {
namespace {

using Date = std::chrono::system_clock::time_point;

/// How long a download that has lost its server waits for it, once.
constexpr std::chrono::seconds max_reconnect_wait{2};

Resource study_named(const Url& root, std::string_view study) {
    const bool is_uid = !study.empty() && study.find_first_not_of("0123456789.") == std::string_view::npos;
    return Resource::parse_entity(root, is_uid ? "studies/" + std::string{study} : std::string{study});
}

bool says_no_room(const Error& error) noexcept {
    return error.code() == ErrorCode::disk_full || error.code() == ErrorCode::too_large;
}

DicomwebAvailability availability_of(DicomwebSource& source, ReadThrough& through, const Resource& study) {
    DicomwebCatalog catalog = list_entity(source, through, study, {}, {});
    DicomwebAvailability here{
        .found = catalog.found,
        .kept_until = through.cache().group_info(percent_decode(study.study)).kept_until,
        .failures = std::move(catalog.failures)};
    for (const DicomwebSeries& series : catalog.series) {
        for (const DicomwebFrame& frame : series.frames) {
            const bool is_cached = through.cache().contains(frame.id);
            ++here.frames;
            here.bytes += frame.size_bytes;
            here.cached_frames += is_cached ? 1 : 0;
            here.cached_bytes += is_cached ? frame.size_bytes : 0;
        }
    }
    return here;
}

/// One call to Dicomweb::keep.
class StudyKeeper {
public:
    StudyKeeper(DicomwebSource& source, ReadThrough& through, const Resource& study,
                const KeepOptions& options)
        : source_{source}, through_{through}, cache_{through.cache()}, study_{study}, options_{options} {}

    /// The hold comes first, so that nothing that is loaded can be swept to make room for the rest.
    DicomwebAvailability run(Date until) {
        const Date earlier = cache_.group_info(group_).kept_until.value_or(Date{});
        cache_.keep_group(group_, until);
        try {
            store_resident_items();
            list();
            download();
            cache_.flush();
        } catch (const Error& error) {
            if (says_no_room(error) || (frames_.empty() && error.code() != ErrorCode::closed)) {
                cache_.keep_group(group_, earlier);
            }
            if (says_no_room(error)) {
                throw Error{error.code(), study_.url.name() + " does not fit in the cache: " + error.what()};
            }
            throw;
        }

        DicomwebAvailability here = availability_of(source_, through_, study_);
        if (!failures_.empty()) {
            here.failures = std::move(failures_);
        } else if (!here.is_complete() && here.failures.empty()) {
            here.failures.push_back({study_.url.name(), ErrorCode::remote_error,
                                     "the server forbids storing some of it, or that was removed meanwhile"});
        }
        return here;
    }

private:
    /// An item whose record has been swept is still a hit for as long as it stays in memory.
    void store_resident_items() {
        cache_.flush();
        const std::vector<CacheId> ids = cache_.items(group_);
        if (cache_.group_info(group_).disk_items >= ids.size()) {
            return;
        }
        for (const CacheId& id : ids) {
            const AnyRef item = cache_.get_any_if_resident(id);
            if (item && item.element_type() && decode_record(item.metadata())) {
                const ElementType element = *item.element_type();
                AnyOwned copy = cache_.alloc_any(element, item.bytes().size() / element_bytes(element));
                std::ranges::copy(item.bytes(), copy.bytes().begin());
                cache_.add_persistent_any(
                    id, std::move(copy),
                    {.priority = through_.options().priority, .metadata = std::string{item.metadata()}});
            }
        }
    }

    void list() {
        DicomwebCatalog catalog = list_entity(source_, through_, study_, never, options_.stop);
        if (!catalog) {
            throw catalog.offline
                ? Error{ErrorCode::offline,
                        study_.url.name() + ": the server is offline, and it is not cached"}
                : Error{ErrorCode::remote_error, study_.url.name() + ": the server does not have it"};
        }
        failures_ = std::move(catalog.failures);

        std::uint64_t bytes = 0;
        for (DicomwebSeries& series : catalog.series) {
            for (DicomwebFrame& frame : series.frames) {
                bytes += frame.size_bytes;
                frames_.push_back(std::move(frame));
            }
        }

        // Only writing can show what compressed frames take.
        const Options& limits = cache_.options();
        if (bytes > limits.disk_quota && limits.compression == Compression::none &&
            through_.options().persistence != Persistence::eternal) {
            throw Error{ErrorCode::too_large, "its frames take " + format_size(bytes) +
                                                  ", and the quota is " + format_size(limits.disk_quota)};
        }
    }

    void download() {
        report_progress(0);
        std::vector<std::optional<Error>> errors(frames_.size());
        const unsigned threads = through_.options().concurrency;
        for_each_in_parallel(frames_.size(), threads,
                             [&](std::size_t index) { errors[index] = ensure(frames_[index]); });

        // One dropped connection must not fail the whole study.
        const auto is_offline = [](const std::optional<Error>& error) {
            return error && error->code() == ErrorCode::offline;
        };
        if (std::ranges::any_of(errors, is_offline) &&
            through_.wait_until_online(max_reconnect_wait, options_.stop)) {
            for_each_in_parallel(frames_.size(), threads, [&](std::size_t index) {
                if (is_offline(errors[index])) {
                    errors[index] = ensure(frames_[index]);
                }
            });
        }

        const Instance* last_failed = nullptr;
        for (std::size_t index = 0; index < frames_.size(); ++index) {
            const DicomwebFrame& frame = frames_[index];
            if (errors[index] && std::exchange(last_failed, frame.instance.get()) != frame.instance.get()) {
                failures_.push_back({printable_url(frame.url), errors[index]->code(), errors[index]->what()});
            }
        }
    }

    /// Returns what fails this frame alone, and throws what would fail the rest too.
    std::optional<Error> ensure(const DicomwebFrame& frame) {
        try {
            const Fetched fetched = through_.ensure(frame.url, {.stop = options_.stop});
            if (!fetched) {
                return fetched.offline ? Error{ErrorCode::offline, fetched.offline_cause}
                                       : Error{ErrorCode::remote_error, "the server does not have it"};
            }
            if (fetched.downloaded) {
                flush_if_due(frame.size_bytes);
            }
        } catch (const Error& error) {
            if (says_no_room(error) || error.code() == ErrorCode::closed) {
                throw;
            }
            return error;
        }
        report_progress(1);
        return std::nullopt;
    }

    /// Only a flush shows that the disk has no room, and it should before unwritten frames fill the budget.
    void flush_if_due(std::uint64_t more_bytes) {
        const std::lock_guard lock{flush_mutex_};
        unflushed_bytes_ += more_bytes;
        if (unflushed_bytes_ >= cache_.options().memory_limit / 8) {
            cache_.flush();
            unflushed_bytes_ = 0;
        }
    }

    void report_progress(std::size_t more) {
        throw_if_stopped(options_.stop);
        const std::lock_guard lock{progress_mutex_};
        done_ += more;
        if (options_.on_progress) {
            options_.on_progress(done_, frames_.size());
        }
    }

    DicomwebSource& source_;
    ReadThrough& through_;
    DataCache& cache_;
    const Resource& study_;
    const KeepOptions& options_;
    const std::string group_ = percent_decode(study_.study);

    std::vector<DicomwebFrame> frames_;
    std::vector<DicomwebFailure> failures_;

    std::mutex flush_mutex_;
    std::uint64_t unflushed_bytes_ = 0;

    std::mutex progress_mutex_;  // Held while the callback runs, so that it runs on one thread at a time.
    std::size_t done_ = 0;
};

}  // namespace
}  // namespace remote

DicomwebAvailability Dicomweb::keep(std::string_view study, std::chrono::system_clock::time_point until,
                                    const KeepOptions& options) {
    const remote::Resource resource = remote::study_named(source_->root(), study);
    DataCache& cache = read_through_.cache();
    if (read_through_.options().persistence == Persistence::temporary) {
        throw Error{ErrorCode::invalid_argument, "temporary items cannot be kept across restarts"};
    }
    if (std::chrono::floor<std::chrono::milliseconds>(until.time_since_epoch()) <=
        cache.options().clock->wall().time_since_epoch()) {
        cache.keep_group(remote::percent_decode(resource.study), until);
        return availability(study);
    }
    return remote::StudyKeeper{*source_, read_through_, resource, options}.run(until);
}

DicomwebAvailability Dicomweb::availability(std::string_view study) {
    return remote::availability_of(*source_, read_through_, remote::study_named(source_->root(), study));
}

}  // namespace datacache
