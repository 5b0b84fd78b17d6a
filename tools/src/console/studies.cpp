#include "tools/src/console/studies.hpp"

#ifdef DATACACHE_HAS_DICOM
#include <algorithm>
#include <numeric>
#include <tuple>

#include "dicom/internal/cached_instance.hpp"
#include "dicom/internal/stacking.hpp"
#include "tools/src/console/items.hpp"
#ifdef DATACACHE_HAS_REMOTE
#include "remote/internal/cached_listings.hpp"
#endif
#endif

namespace datacache::web {

#ifdef DATACACHE_HAS_DICOM
namespace {

void for_each_instance(DataCache& cache, const GroupNames& groups, [[maybe_unused]] const GroupNames& listed,
                       const dicom::InstanceVisitor& visit) {
    dicom::for_each_remembered_file(
        cache, [&groups](std::string_view group) { return groups.contains(group); }, visit);
#ifdef DATACACHE_HAS_REMOTE
    for (const std::string& group : listed) {
        remote::for_each_listed_instance(cache, group, visit);
    }
#endif
}

std::string joined(const std::set<std::string>& values) {
    std::string text;
    for (const std::string& value : values) {
        text += text.empty() ? value : ", " + value;
    }
    return text;
}

/// Gives the same summary in whatever order the instances come.
class Summarizer {
public:
    void add(const dicom::Description& description) {
        const dicom::InstanceInfo& info = description.instance;
        modalities_.insert(info.modality);
        body_parts_.insert(description.body_part);
        if (!info.study_date.empty()) {
            date_ = date_.empty() ? info.study_date : std::min(date_, info.study_date);
        }

        const Title title = info.study_description.empty()
                                ? Title{true, info.series_number.value_or(INT32_MAX), info.series_description}
                                : Title{false, 0, info.study_description};
        if (!std::get<std::string>(title).empty()) {
            title_ = std::min(title, title_.value_or(title));
        }
    }

    [[nodiscard]] StudySummary summary() const {
        const std::string body_part = joined(body_parts_);
        return {.modality = joined(modalities_),
                .description = title_ ? std::get<std::string>(*title_) : body_part,
                .body_part = body_part,
                .date = date_.size() == 8
                            ? date_.substr(0, 4) + '-' + date_.substr(4, 2) + '-' + date_.substr(6)
                            : date_};
    }

private:
    /// Whether it is only a series', that series' number, and the text. The least is the best.
    using Title = std::tuple<bool, std::int32_t, std::string>;

    std::set<std::string> modalities_;
    std::set<std::string> body_parts_;
    std::string date_;
    std::optional<Title> title_;
};

std::optional<double> position_of(const dicom::Plane& plane) {
    if (!plane.position || !plane.orientation) {
        return std::nullopt;
    }
    const dicom::Vector3 normal = plane.orientation->normal();
    return std::inner_product(normal.begin(), normal.end(), plane.position->begin(), 0.0);
}

/// Adds the frame to the stack, if the cache has it in any persistence.
void add_if_cached(DataCache& cache, const dicom::CachedInstance& instance, std::uint64_t frame,
                   SliceStack& stack) {
    for (const auto persistence : {Persistence::permanent, Persistence::eternal, Persistence::temporary}) {
        const CacheId id{instance.group, instance.item_of(frame), persistence};
        const std::optional<ItemInfo> info = cache.info(id);
        if (const std::optional<FrameShape> shape = info ? frame_shape(info->metadata) : std::nullopt) {
            const dicom::Description& description = instance.description;
            stack.shape = *shape;
            stack.slices.push_back(
                {.id = id,
                 .instance_number = description.instance.instance_number,
                 .frame_number = description.frames > 1 ? std::optional{frame + 1} : std::nullopt,
                 .position_mm = position_of(description.planes.at(frame))});
            return;
        }
    }
}

/// By their items' prefix, which makes one of a file's copies.
using Instances = std::map<std::string, dicom::CachedInstance>;

void add_series(DataCache& cache, const Instances& series, std::vector<SliceStack>& stacks) {
    std::vector<const dicom::CachedInstance*> instances;
    std::vector<const dicom::Description*> descriptions;
    for (const auto& entry : series) {
        instances.push_back(&entry.second);
        descriptions.push_back(&entry.second.description);
    }

    const std::vector<dicom::IndexedStack> found = dicom::find_stacks(descriptions);
    for (std::size_t part = 0; part < found.size(); ++part) {
        const dicom::Description& first = *descriptions[found[part].frames.front().instance];
        const dicom::InstanceInfo& info = first.instance;
        SliceStack stack{
            .series_number = info.series_number,
            .modality = info.modality,
            .description = info.series_description.empty() ? first.body_part : info.series_description,
            .part = found.size() > 1 ? part + 1 : 0,
            .known_slices = found[part].frames.size()};
        for (const dicom::FrameIndex& index : found[part].frames) {
            add_if_cached(cache, *instances[index.instance], index.frame, stack);
        }
        if (!stack.slices.empty()) {
            stacks.push_back(std::move(stack));
        }
    }
}

StudyStacks undescribed_frames(DataCache& cache, const std::string& group) {
    const ItemPage page = find_items(cache, {.group = group, .limit = max_study_slices});
    SliceStack stack{.description = "Frames in the order of their ids"};
    for (const CacheId& id : page.ids) {
        if (const auto shape = frame_shape(cache.info(id).value_or(ItemInfo{}).metadata)) {
            stack.shape = *shape;
            stack.slices.push_back({.id = id});
        }
    }
    stack.known_slices = stack.slices.size();

    StudyStacks study{.is_whole = page.total <= max_study_slices};
    if (!stack.slices.empty()) {
        study.stacks.push_back(std::move(stack));
    }
    return study;
}

}  // namespace

std::map<std::string, StudySummary> summarize_studies(DataCache& cache, const GroupNames& groups,
                                                      const GroupNames& listed) {
    std::map<std::string, Summarizer> summarizers;
    for_each_instance(cache, groups, listed, [&summarizers](dicom::CachedInstance&& instance) {
        summarizers[instance.group].add(instance.description);
    });

    std::map<std::string, StudySummary> summaries;
    for (const auto& entry : summarizers) {
        summaries.emplace(entry.first, entry.second.summary());
    }
    return summaries;
}

StudyStacks stacks_of_study(DataCache& cache, const std::string& group) {
    // A series that came from files and from a server, or from two servers, is shown once for each.
    using SeriesKey = std::tuple<std::int32_t, std::string, std::string>;
    std::map<SeriesKey, Instances> all_series;
    StudyStacks study;
    std::uint64_t frames = 0;

    for_each_instance(cache, {group}, {group}, [&](dicom::CachedInstance&& instance) {
        if (instance.description.frames > max_study_slices - frames) {
            study.is_whole = false;
            return;
        }
        const dicom::InstanceInfo& info = instance.description.instance;
        const std::string prefix = instance.item_prefix;
        const std::size_t root_size = prefix.find("/studies/");
        Instances& series = all_series[{info.series_number.value_or(0), info.series_uid,
                                        prefix.substr(0, root_size == prefix.npos ? 0 : root_size)}];
        frames += series.contains(prefix) ? 0 : instance.description.frames;
        series.try_emplace(prefix, std::move(instance));
    });

    for (const auto& entry : all_series) {
        add_series(cache, entry.second, study.stacks);
    }
    return study.stacks.empty() ? undescribed_frames(cache, group) : study;
}

#else

std::map<std::string, StudySummary> summarize_studies(DataCache& /*cache*/, const GroupNames& /*groups*/,
                                                      const GroupNames& /*listed*/) {
    return {};
}

StudyStacks stacks_of_study(DataCache& /*cache*/, const std::string& /*group*/) {
    return {};
}

#endif

}  // namespace datacache::web
