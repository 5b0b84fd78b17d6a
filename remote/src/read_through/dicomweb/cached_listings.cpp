#include "remote/internal/cached_listings.hpp"

#include <vector>

#include "memcache/internal/browsing.hpp"
#include "remote/src/read_through/dicomweb/instance.hpp"
#include "remote/src/read_through/dicomweb/resource.hpp"

namespace datacache::remote {
namespace {

/// A listing's item is the URL of a series or of an instance, and then "/metadata".
void read_cached_listing(DataCache& cache, const CacheId& id, const dicom::InstanceVisitor& visit) {
    const std::string_view entity = id.item().substr(0, id.item().rfind('/'));
    const std::string series{entity.substr(0, entity.find("/instances/", entity.rfind("/series/")))};

    DataSetSplitter splitter = instance_splitter(series, [&](InstanceText&& text) {
        dicom::CachedInstance instance{
            .group = std::string{id.group()}, .item_prefix = {}, .first_frame_number = 1, .description = {}};
        try {
            instance.description = parse_instance(std::move(text)).description;
            instance.item_prefix =
                series + "/instances/" + uid_segment(instance.description.instance.instance_uid) + "/frames/";
        } catch (const Error&) {
            return;  // A bad instance fails alone.
        }
        if (instance.description.frames > 0) {
            visit(std::move(instance));
        }
    });
    detail::peek(cache, id, [&splitter](std::span<const std::byte> piece) { splitter.write(piece); });
}

}  // namespace

void for_each_listed_instance(DataCache& cache, std::string_view group, const dicom::InstanceVisitor& visit) {
    std::vector<CacheId> listings;
    detail::for_each_id(cache, group, [&listings](const CacheId& id, detail::Found found) {
        if (found != detail::Found::on_disk_again && id.item().ends_with("/metadata")) {
            listings.push_back(id);
        }
    });

    for (const CacheId& id : listings) {
        try {
            read_cached_listing(cache, id, visit);
        } catch (const Error& error) {
            if (error.code() == ErrorCode::closed) {
                throw;
            }
        }
    }
}

}  // namespace datacache::remote
