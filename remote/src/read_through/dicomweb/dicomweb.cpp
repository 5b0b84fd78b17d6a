#include <datacache/dicomweb.hpp>

#include <algorithm>
#include <map>

#include "dicom/internal/stacking.hpp"
#include "remote/src/read_through/dicomweb/attribute_search.hpp"
#include "remote/src/read_through/dicomweb/list_refresher.hpp"
#include "remote/src/read_through/dicomweb/listed_frame.hpp"
#include "remote/src/read_through/dicomweb/listing.hpp"
#include "remote/src/read_through/gateway_failure.hpp"

namespace datacache {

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
    : Dicomweb{cache, url, http, options, {}} {}

Dicomweb::Dicomweb(DataCache& cache, std::string_view url, const HttpOptions& http,
                   const ReadThroughOptions& options, std::string_view server_name)
    : source_{std::make_shared<remote::DicomwebSource>(url, server_name, http, options.max_item_bytes)},
      read_through_{cache, source_, options},
      refresher_{std::make_shared<remote::ListRefresher>(*source_, read_through_)} {}

DicomwebCatalog Dicomweb::list(std::string_view url) {
    return list(url, {});
}

DicomwebCatalog Dicomweb::list(std::string_view url, const ListOptions& options) {
    const remote::Resource entity = remote::Resource::parse_entity(source_->root(), url);
    if (options.cache_first) {
        DicomwebCatalog cached = remote::list_entity(*source_, read_through_, entity, {}, options.stop);
        if (remote::is_all_listed(cached)) {
            cached.offline = !read_through_.is_online();
            cached.refreshing = true;
            refresher_->submit(entity, options);
            return cached;
        }
    }
    return remote::list_entity(*source_, read_through_, entity, options.deadline, options.stop);
}

Fetched Dicomweb::search(std::string_view query) {
    const remote::Resource resource = remote::Resource::parse(source_->root(), query);
    if (resource.kind != remote::Resource::Kind::search) {
        throw Error{ErrorCode::invalid_argument,
                    resource.url.name() + " is not a search: its path ends in studies, series or instances"};
    }
    return read_through_.get(query, {.expiry = std::chrono::milliseconds{}});
}

Fetched Dicomweb::get(const DicomwebFrame& frame, const ReadOptions& options) {
    Fetched fetched = read_through_.get(frame.url, options);
    if (fetched.item && !fetched.downloaded && remote::needs_revision(frame)) {
        const dicom::Correction correct = remote::correction_of(*source_, read_through_, frame, options.stop);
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
    const auto from_frame = [&](std::chrono::milliseconds timeout) {
        return dicom::parse_metadata(
            read_through_.ensure(frame.url, {.timeout = timeout}).description.metadata);
    };

    // A cached frame carries its tables, which may not be had in any other way.
    const remote::InstanceAttributes& attributes = remote::instance_of(frame).attributes;
    if (attributes.omits_palette || attributes.omits_table) {
        if (std::optional<dicom::FrameGeometry> geometry = from_frame(never)) {
            return std::move(*geometry);
        }
    }
    try {
        return remote::linked_geometry(*source_, read_through_.cache(), frame, {});
    } catch (const Error& error) {
        const bool is_away = remote::contact_of(error) != remote::Contact::answered;
        if (std::optional<dicom::FrameGeometry> geometry = is_away ? from_frame({}) : std::nullopt) {
            return std::move(*geometry);
        }
        throw;
    }
}

std::optional<dicom::Attribute> Dicomweb::attribute(const DicomwebFrame& frame, dicom::Tag tag) {
    const remote::Instance& instance = remote::instance_of(frame);
    const remote::Resource resource = remote::Resource::parse(source_->root(), frame.url);
    return remote::search_attribute(read_through_, instance, frame.frame, tag,
                                    source_->bulk_reader_for(resource, instance, read_through_.cache(), {}));
}

RemotePrefetch Dicomweb::prefetch(std::span<const DicomwebFrame> frames) {
    std::vector<std::string> keys(frames.size());
    std::ranges::transform(frames, keys.begin(), &DicomwebFrame::url);
    return read_through_.prefetch(std::move(keys));
}

}  // namespace datacache
