#include "remote/src/read_through/dicomweb/listing.hpp"

#include <algorithm>
#include <set>

#include "dicom/internal/stacking.hpp"
#include "remote/src/read_through/deadline.hpp"
#include "remote/src/read_through/dicomweb/json_replies.hpp"
#include "remote/src/read_through/dicomweb/listed_frame.hpp"
#include "remote/src/read_through/dicomweb/parallel.hpp"

namespace datacache::remote {
namespace {

/// Each takes memory in a catalog, whether or not the server really has it.
constexpr std::uint64_t max_listed_frames = 1'000'000;

/// What the parts of one listing share. Thread-safe.
struct ListingCall {
    [[nodiscard]] std::chrono::milliseconds time_left() const {
        const auto left = std::chrono::ceil<std::chrono::milliseconds>(end - after({}));
        return time == never ? never : std::max(left, std::chrono::milliseconds{});
    }

    [[nodiscard]] bool is_late() const { return time_left().count() == 0; }

    DicomwebSource& source;
    ReadThrough& through;
    const std::chrono::milliseconds time;
    const std::stop_token stop;
    const Instant end = after(time);
    const Deadline deadline{time, stop};
    std::atomic<std::uint64_t> listed_frames{0};
};

/// Makes the catalog of one study, series or instance.
class Listing {
public:
    Listing(ListingCall& call, const Resource& entity) : call_{call}, entity_{entity} {}

    DicomwebCatalog run() {
        if (entity_.series.empty()) {
            add_study();
        } else if (entity_.instance.empty()) {
            add_images(entity_);
        } else {
            add_instance();
        }
        return std::move(catalog_);
    }

private:
    struct Image {
        InstanceAttributes attributes;
        std::shared_ptr<const Url> metadata;
    };

    void add_study() {
        std::set<std::string> found;
        read(entity_, url_of(entity_).below("series"), true, [&found](InstanceText&& match) {
            found.insert(parse_instance(std::move(match)).description.instance.series_uid);
        });
        catalog_.found = !found.empty();

        // Several at once, so that a slow one does not use up the time of the others.
        const std::vector<std::string> uids{found.begin(), found.end()};
        std::vector<DicomwebCatalog> parts(uids.size());
        for_each_in_parallel(uids.size(), call_.through.options().concurrency, [&](std::size_t index) {
            parts[index] = Listing{call_, entity_}.run_series_of_study(uids[index]);
        });

        for (DicomwebCatalog& part : parts) {
            catalog_.offline = catalog_.offline || part.offline;
            catalog_.stale = catalog_.stale || part.stale;
            catalog_.skipped += part.skipped;
            std::ranges::move(part.series, std::back_inserter(catalog_.series));
            std::ranges::move(part.failures, std::back_inserter(catalog_.failures));
        }
        std::ranges::sort(catalog_.series, {}, [](const DicomwebSeries& series) {
            const dicom::InstanceInfo& first =
                instance_of(series.frames.front()).attributes.description.instance;
            return std::pair<std::int32_t, std::string_view>{first.series_number.value_or(0), series.uid};
        });
    }

    DicomwebCatalog run_series_of_study(const std::string& uid) {
        Resource series = entity_;
        note_failure(series, [&] {
            series.series = uid_segment(uid);
            add_images(series);
            if (!catalog_.found) {
                const Error missing = why_missing("series");
                catalog_.offline = catalog_.offline && (call_.is_late() || !call_.through.is_online());
                throw Error{missing};
            }
        });
        return std::move(catalog_);
    }

    /// Some servers have no metadata for one instance, and the cache may have only that of its series.
    void add_instance() {
        std::exception_ptr failure;
        try {
            add_images(entity_);
        } catch (const Error&) {
            failure = std::current_exception();
        }
        if (failure || !catalog_.found) {
            Resource series = entity_;
            series.instance.clear();
            catalog_ = {};
            add_images(series);
        }
        if (failure && !catalog_.found) {
            std::rethrow_exception(failure);
        }
    }

    /// From the metadata of a series or an instance.
    void add_images(const Resource& described) {
        const bool wants_one = described.instance.empty() && !entity_.instance.empty();
        const auto metadata = std::make_shared<const Url>(url_of(described).below("metadata"));
        std::vector<Image> images;
        read(described, *metadata, true, [&](InstanceText&& text) {
            if (!wants_one || describes_instance(text.data_set, entity_.instance)) {
                catalog_.found = true;
                note_failure(described,
                             [&] { images.push_back({parse_instance(std::move(text)), metadata}); });
            }
        });
        std::ranges::sort(images, {}, [](const Image& image) -> const std::string& {
            return image.attributes.description.instance.instance_uid;
        });

        std::vector<std::vector<DicomwebFrame>> instances;
        std::vector<const dicom::Description*> descriptions;
        for (Image& image : images) {
            Resource instance = described;
            note_failure(instance, [&] {
                if (std::vector<DicomwebFrame> frames = list_frames(instance, std::move(image));
                    !frames.empty()) {
                    descriptions.push_back(&frames.front().instance->attributes.description);
                    instances.push_back(std::move(frames));
                } else {
                    ++catalog_.skipped;
                }
            });
        }

        DicomwebSeries listed{.uid = described.series};
        for (const std::size_t index : dicom::order_instances(descriptions)) {
            std::ranges::move(instances[index], std::back_inserter(listed.frames));
        }
        if (!listed.frames.empty()) {
            catalog_.series.push_back(std::move(listed));
        }
    }

    /// `resource` is what the image was listed in, and becomes its instance.
    std::vector<DicomwebFrame> list_frames(Resource& resource, Image image) {
        const bool needs_own_metadata = image.attributes.is_abridged && resource.instance.empty();
        if (image.attributes.description.frames == 0 && !needs_own_metadata) {
            return {};
        }
        resource.instance = uid_segment(image.attributes.description.instance.instance_uid);
        if (needs_own_metadata) {
            image = read_own_metadata(resource);
        }

        const std::uint64_t count = image.attributes.description.frames;
        if (count == 0) {
            return {};
        }
        const std::uint64_t size_bytes = dicom::geometry_of(image.attributes.description.image).bytes();
        count_frames(count);

        const Url url = url_of(resource);
        const std::shared_ptr<const Instance> instance =
            call_.source.remember(url, *image.metadata, std::move(image.attributes), server_is_silent_);
        std::vector<DicomwebFrame> frames;
        for (std::size_t index = 0; index < count; ++index) {
            const std::string key = url.below("frames/" + std::to_string(index + 1)).text();
            frames.push_back({key, call_.through.id_of(key), size_bytes, instance, index});

            // This is for those who will ask the cache by id, and so go round Dicomweb::get.
            if (const DicomwebFrame& frame = frames.back(); needs_revision(frame)) {
                dicom::revise_cached(
                    call_.through.cache(), frame.id,
                    correction_of(call_.source, call_.through, frame, call_.deadline.token()));
            }
        }
        return frames;
    }

    /// An instance does not change, so a cached answer will do.
    Image read_own_metadata(const Resource& instance) {
        const auto metadata = std::make_shared<const Url>(url_of(instance).below("metadata"));
        std::optional<InstanceAttributes> attributes;
        read(instance, *metadata, false,
             [&](InstanceText&& text) { attributes = parse_instance(std::move(text)); });
        if (!attributes) {
            throw why_missing("instance");
        }
        return {std::move(*attributes), metadata};
    }

    void count_frames(std::uint64_t count) {
        std::uint64_t before = call_.listed_frames;
        do {
            if (before + count > max_listed_frames) {
                throw Error{ErrorCode::too_large, "with its " + std::to_string(count) +
                                                      " frames, the listing would have more than a million"};
            }
        } while (!call_.listed_frames.compare_exchange_weak(before, before + count));
    }

    void read(const Resource& about, const Url& url, bool asks_first,
              std::function<void(InstanceText&&)> consume) {
        DataSetSplitter splitter = instance_splitter(url.name(), std::move(consume));
        const auto write = [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); };
        const Fetched fetched = call_.through.copy(
            url.text(), write,
            {.expiry = asks_first ? std::optional{std::chrono::milliseconds{}} : std::nullopt,
             .stop = call_.stop,
             .timeout = call_.time_left()});

        catalog_.offline = catalog_.offline || fetched.offline;
        catalog_.stale = catalog_.stale || fetched.stale;
        offline_cause_ = fetched.offline_cause;
        server_is_silent_ = server_is_silent_ || (fetched.offline && call_.is_late());
        if (const std::string gap = gap_in(fetched.description); !gap.empty()) {
            catalog_.failures.push_back({url_of(about).name(), ErrorCode::remote_error, gap});
        }
    }

    /// Why the last `read` found nothing.
    [[nodiscard]] Error why_missing(const std::string& level) const {
        return offline_cause_.empty()
                   ? Error{ErrorCode::remote_error, "the server lists the " + level + ", but lacks it"}
                   : Error{ErrorCode::offline, "the " + level + " is not cached (" + offline_cause_ + ")"};
    }

    /// A bad instance or series fails alone.
    void note_failure(const Resource& resource, const std::function<void()>& action) {
        try {
            action();
        } catch (const Error& error) {
            if (error.code() == ErrorCode::closed) {
                throw;
            }
            catalog_.failures.push_back({url_of(resource).name(), error.code(), error.what()});
        }
    }

    [[nodiscard]] Url url_of(const Resource& resource) const { return resource.entity(call_.source.root()); }

    ListingCall& call_;
    const Resource& entity_;
    DicomwebCatalog catalog_;
    std::string offline_cause_;
    bool server_is_silent_ = false;
};

}  // namespace

DicomwebCatalog list_entity(DicomwebSource& source, ReadThrough& through, const Resource& entity,
                            std::chrono::milliseconds deadline, const std::stop_token& stop) {
    ListingCall call{source, through, deadline, stop};
    return Listing{call, entity}.run();
}

bool is_all_listed(const DicomwebCatalog& catalog) {
    return catalog.found &&
           std::ranges::count(catalog.failures, ErrorCode::offline, &DicomwebFailure::code) == 0;
}

}  // namespace datacache::remote
