#include <datacache/dicomweb.hpp>

#include <algorithm>
#include <map>
#include <set>
#include <tuple>

#include "dicom/internal/revision.hpp"
#include "dicom/internal/stacking.hpp"
#include "remote/src/read_through/dicomweb/attribute_search.hpp"
#include "remote/src/read_through/dicomweb/dicomweb_source.hpp"

namespace datacache {
namespace remote {
namespace {

/// Each takes memory in a catalog, whether or not the server really has it.
constexpr std::uint64_t max_listed_frames = 1'000'000;

const ReadOptions& ask_first() {
    static const ReadOptions options{.expiry = std::chrono::milliseconds{}};
    return options;
}

const Instance& instance_of(const DicomwebFrame& frame) {
    if (!frame.instance || frame.frame >= frame.instance->attributes.description.frames) {
        throw Error{ErrorCode::invalid_argument, "the frame did not come from Dicomweb::list"};
    }
    return *frame.instance;
}

/// With the tables that its metadata links to, which are downloaded the first time.
dicom::FrameGeometry linked_geometry(DicomwebSource& source, DataCache& cache, const DicomwebFrame& frame) {
    const Instance& instance = instance_of(frame);
    const dicom::Description* description = &instance.attributes.description;
    if (instance.attributes.linked) {
        const Resource resource = Resource::parse(source.root(), frame.url);
        description = &instance.follow_links(source.bulk_reader_for(resource, instance, cache)).description;
    }
    return dicom::geometry_of(description->image_of(frame.frame));
}

bool needs_revision(const DicomwebFrame& frame) {
    return frame.instance && frame.instance->attributes.description.needs_revision &&
           !frame.instance->is_superseded;
}

/// It borrows its arguments.
dicom::Correction correction_of(DicomwebSource& source, ReadThrough& through, const DicomwebFrame& frame) {
    return [&source, &through, &frame](const dicom::FrameGeometry& cached) {
        dicom::FrameGeometry right =
            dicom::geometry_of(instance_of(frame).attributes.description.image_of(frame.frame));
        try {
            if (frame.instance->attributes.linked && through.is_online()) {
                right = linked_geometry(source, through.cache(), frame);
            }
        } catch (const Error&) {
            // A hit does not need its server. Until that gives the table, the modality values are unknown.
        }

        // Only the codestream, which was not kept, could say more about these.
        right.photometric = cached.photometric;
        right.display.palette = cached.display.palette;
        if (cached.bits_stored != right.bits_stored) {
            right.bits_stored = cached.bits_stored;
            right.display.low_bits = cached.display.low_bits;
        }
        return right;
    };
}

class Listing {
public:
    Listing(DicomwebSource& source, ReadThrough& through) : source_{source}, through_{through} {}

    DicomwebCatalog run(const Resource& resource) {
        if (resource.series.empty()) {
            add_study(resource);
        } else {
            catalog_.found = add_series(resource);
        }

        std::ranges::sort(catalog_.series, {}, [](const DicomwebSeries& series) {
            const dicom::InstanceInfo& first =
                series.frames.front().instance->attributes.description.instance;
            return std::pair<std::int32_t, std::string_view>{first.series_number.value_or(0), series.uid};
        });
        return std::move(catalog_);
    }

private:
    void add_study(Resource study) {
        std::set<std::string> uids;
        read(study.entity(source_.root()).below("series"), [&uids](InstanceText&& match) {
            uids.insert(parse_instance(std::move(match)).description.instance.series_uid);
        });
        catalog_.found = !uids.empty();

        for (const std::string& uid : uids) {
            study.series.clear();
            note_failure(study, [&] {
                study.series = uid_segment(uid);
                if (!add_series(study)) {
                    throw catalog_.offline
                        ? Error{ErrorCode::offline, "the server is offline, and the series is not cached"}
                        : Error{ErrorCode::remote_error, "the server lists the series, but lacks it"};
                }
            });
        }
    }

    /// Returns whether it was found.
    bool add_series(const Resource& series) {
        std::vector<InstanceAttributes> images;
        bool found = false;
        const Url metadata = series.entity(source_.root()).below("metadata");
        read(metadata, [&](InstanceText&& text) {
            found = true;
            note_failure(series, [&] {
                if (InstanceAttributes instance = parse_instance(std::move(text));
                    instance.description.frames > 0) {
                    images.push_back(std::move(instance));
                } else {
                    ++catalog_.skipped;
                }
            });
        });
        std::ranges::sort(images, {}, [](const InstanceAttributes& image) -> const std::string& {
            return image.description.instance.instance_uid;
        });

        std::vector<std::vector<DicomwebFrame>> instances;
        std::vector<const dicom::Description*> descriptions;
        for (InstanceAttributes& image : images) {
            Resource instance = series;
            note_failure(instance, [&] {
                instance.instance = uid_segment(image.description.instance.instance_uid);
                instances.push_back(list_frames(instance.entity(source_.root()), metadata, std::move(image)));
                descriptions.push_back(&instances.back().front().instance->attributes.description);
            });
        }

        DicomwebSeries listed{.uid = series.series};
        for (const std::size_t index : dicom::order_instances(descriptions)) {
            std::ranges::move(instances[index], std::back_inserter(listed.frames));
        }
        if (!listed.frames.empty()) {
            catalog_.series.push_back(std::move(listed));
        }
        return found;
    }

    std::vector<DicomwebFrame> list_frames(const Url& url, const Url& metadata,
                                           InstanceAttributes attributes) {
        const std::uint64_t size_bytes = dicom::geometry_of(attributes.description.image).bytes();
        const std::uint64_t count = attributes.description.frames;
        if (listed_frames_ + count > max_listed_frames) {
            throw Error{ErrorCode::too_large, "with its " + std::to_string(count) +
                                                  " frames, the listing would have more than a million"};
        }
        listed_frames_ += count;

        const std::shared_ptr<const Instance> instance =
            source_.remember(url, metadata, std::move(attributes));
        std::vector<DicomwebFrame> frames;
        for (std::size_t index = 0; index < count; ++index) {
            const std::string key = url.below("frames/" + std::to_string(index + 1)).text();
            frames.push_back({key, through_.id_of(key), size_bytes, instance, index});

            // This is for those who will ask the cache by id, and so go round Dicomweb::get.
            if (const DicomwebFrame& frame = frames.back(); needs_revision(frame)) {
                dicom::revise_cached(through_.cache(), frame.id, correction_of(source_, through_, frame));
            }
        }
        return frames;
    }

    void read(const Url& url, std::function<void(InstanceText&&)> consume) {
        DataSetSplitter splitter = instance_splitter(url.name(), std::move(consume));
        const auto write = [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); };
        catalog_.offline |= through_.copy(url.text(), write, ask_first()).offline;
    }

    /// A bad instance or series fails alone.
    void note_failure(const Resource& resource, const std::function<void()>& action) {
        try {
            action();
        } catch (const Error& error) {
            if (error.code() == ErrorCode::closed) {
                throw;
            }
            catalog_.failures.push_back({resource.entity(source_.root()).name(), error.code(), error.what()});
        }
    }

    DicomwebSource& source_;
    ReadThrough& through_;
    DicomwebCatalog catalog_;
    std::uint64_t listed_frames_ = 0;
};

}  // namespace
}  // namespace remote

dicom::FrameInfo DicomwebFrame::info() const {
    return remote::instance_of(*this).attributes.description.info(frame);
}

std::vector<DicomwebStack> stacks_of(const DicomwebSeries& series) {
    // The caller may have left frames out of the series, or put them in another order.
    std::vector<const dicom::Description*> descriptions;
    std::map<const dicom::Description*, std::map<std::size_t, const DicomwebFrame*>> listed;
    for (const DicomwebFrame& frame : series.frames) {
        const dicom::Description* const description = &remote::instance_of(frame).attributes.description;
        if (!listed.contains(description)) {
            descriptions.push_back(description);
        }
        listed[description].emplace(frame.frame, &frame);
    }

    std::vector<DicomwebStack> stacks;
    for (const dicom::IndexedStack& found : dicom::find_stacks(descriptions)) {
        DicomwebStack stack{.info = found.info};
        for (const dicom::FrameIndex& index : found.frames) {
            const auto& frames = listed.at(descriptions[index.instance]);
            if (const auto frame = frames.find(index.frame); frame != frames.end()) {
                stack.frames.push_back(*frame->second);
            }
        }
        if (!stack.frames.empty()) {
            stacks.push_back(std::move(stack));
        }
    }
    return stacks;
}

ReadThroughOptions dicomweb_options() {
    return {.expiry = never};
}

Dicomweb::Dicomweb(DataCache& cache, std::string_view url, const HttpOptions& http,
                   const ReadThroughOptions& options)
    : source_{std::make_shared<remote::DicomwebSource>(url, http, options.max_item_bytes)},
      read_through_{cache, source_, options} {}

DicomwebCatalog Dicomweb::list(std::string_view url) {
    const remote::Resource resource = remote::Resource::parse(source_->root(), url);
    if (resource.kind != remote::Resource::Kind::entity) {
        throw Error{ErrorCode::invalid_argument,
                    resource.url.name() +
                        " is not a study or a series: its URL ends in /studies/UID, or in "
                        "/studies/UID/series/UID"};
    }
    return remote::Listing{*source_, read_through_}.run(resource);
}

Fetched Dicomweb::search(std::string_view query) {
    const remote::Resource resource = remote::Resource::parse(source_->root(), query);
    if (resource.kind != remote::Resource::Kind::search) {
        throw Error{ErrorCode::invalid_argument,
                    resource.url.name() + " is not a search: its path ends in studies, series or instances"};
    }
    return read_through_.get(query, remote::ask_first());
}

Fetched Dicomweb::get(const DicomwebFrame& frame, const ReadOptions& options) {
    Fetched fetched = read_through_.get(frame.url, options);
    if (fetched.item && !fetched.downloaded && remote::needs_revision(frame)) {
        const dicom::Correction correct = remote::correction_of(*source_, read_through_, frame);
        std::string& metadata = fetched.description.metadata;
        if (std::optional<std::string> revised = dicom::revise_metadata(metadata, correct)) {
            metadata = std::move(*revised);
            const CacheId id = read_through_.id_of(frame.url, options.checksum);
            fetched.item = dicom::revise_frame(read_through_.cache(), id, std::move(fetched.item), correct);
        }
    }
    return fetched;
}

dicom::FrameGeometry Dicomweb::geometry(const DicomwebFrame& frame) {
    return remote::linked_geometry(*source_, read_through_.cache(), frame);
}

std::optional<dicom::Attribute> Dicomweb::attribute(const DicomwebFrame& frame, dicom::Tag tag) {
    const remote::Instance& instance = remote::instance_of(frame);
    const remote::Resource resource = remote::Resource::parse(source_->root(), frame.url);
    return remote::search_attribute(read_through_, instance, frame.frame, tag,
                                    source_->bulk_reader_for(resource, instance, read_through_.cache()));
}

RemotePrefetch Dicomweb::prefetch(std::span<const DicomwebFrame> frames) {
    std::vector<std::string> keys(frames.size());
    std::ranges::transform(frames, keys.begin(), &DicomwebFrame::url);
    return read_through_.prefetch(std::move(keys));
}

}  // namespace datacache
