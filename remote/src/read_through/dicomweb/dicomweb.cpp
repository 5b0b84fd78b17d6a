#include <datacache/dicomweb.hpp>

#include <algorithm>
#include <numeric>
#include <set>
#include <tuple>

#include "remote/src/read_through/dicomweb/data_set_splitter.hpp"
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

/// By depth if the slices are all parallel, and else by number, as datacache::dicom orders files.
void sort_instances(std::vector<InstanceAttributes>& instances) {
    const bool is_a_stack = std::ranges::all_of(instances, [&instances](const InstanceAttributes& each) {
        return std::inner_product(each.normal.begin(), each.normal.end(), instances[0].normal.begin(), 0.0) >
               0.999;
    });
    std::ranges::sort(instances, {}, [is_a_stack](const InstanceAttributes& each) {
        return std::tuple<double, std::int32_t, const std::string&>{is_a_stack ? each.depth : 0.0,
                                                                    each.instance_number, each.uid};
    });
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
            return std::tie(series.frames.front().instance->attributes.series_number, series.uid);
        });
        return std::move(catalog_);
    }

private:
    void add_study(Resource study) {
        std::set<std::string> uids;
        read(study.entity(source_.root()).below("series"),
             [&uids](const std::string& match) { uids.insert(parse_instance(match).series_uid); });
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
        read(series.entity(source_.root()).below("metadata"), [&](const std::string& data_set) {
            found = true;
            note_failure(series, [&] {
                if (InstanceAttributes instance = parse_instance(data_set); instance.frames > 0) {
                    images.push_back(std::move(instance));
                } else {
                    ++catalog_.skipped;
                }
            });
        });
        sort_instances(images);

        DicomwebSeries listed{.uid = series.series};
        for (InstanceAttributes& image : images) {
            Resource instance = series;
            note_failure(instance, [&] {
                instance.instance = uid_segment(image.uid);
                add_frames(instance.entity(source_.root()), std::move(image), listed.frames);
            });
        }
        if (!listed.frames.empty()) {
            catalog_.series.push_back(std::move(listed));
        }
        return found;
    }

    void add_frames(const Url& url, InstanceAttributes attributes, std::vector<DicomwebFrame>& frames) {
        const std::uint64_t size_bytes = dicom::geometry_of(attributes.image).bytes();
        if (listed_frames_ + attributes.frames > max_listed_frames) {
            throw Error{ErrorCode::too_large, "with its " + std::to_string(attributes.frames) +
                                                  " frames, the listing would have more than a million"};
        }
        listed_frames_ += attributes.frames;

        const std::shared_ptr<const Instance> instance = source_.remember(url, std::move(attributes));
        for (std::uint32_t number = 1; number <= instance->attributes.frames; ++number) {
            const std::string key = url.below("frames/" + std::to_string(number)).text();
            frames.push_back({key, through_.id_of(key), size_bytes, instance});
        }
    }

    void read(const Url& url, const DataSetSplitter::Consumer& consume) {
        DataSetSplitter splitter{url.name(), is_instance_attribute, consume};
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
    return read_through_.get(frame.url, options);
}

RemotePrefetch Dicomweb::prefetch(std::span<const DicomwebFrame> frames) {
    std::vector<std::string> keys(frames.size());
    std::ranges::transform(frames, keys.begin(), &DicomwebFrame::url);
    return read_through_.prefetch(std::move(keys));
}

}  // namespace datacache
