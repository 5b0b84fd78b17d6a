#include "tools/src/console/contents.hpp"

#include "tools/src/console/items.hpp"

namespace datacache::web {
namespace {

std::size_t limit_of(const Json& arguments) {
    return count_or(arguments, "limit", 100, 1000);
}

std::size_t offset_of(const Json& arguments) {
    return count_or(arguments, "offset", 0, 1'000'000'000);
}

Json describe_shape(const FrameShape& shape) {
    return {{"columns", shape.columns}, {"rows", shape.rows}, {"grey", shape.is_grey}};
}

Json describe_group(const GroupRow& row) {
    Json entry;
    set_bytes(entry, "group", row.name);
    entry["kind"] = group_kind_names[static_cast<std::size_t>(row.kind)];
    entry["items"] = row.items;
    entry["disk_bytes"] = row.disk_bytes;
    if (row.kind == GroupKind::study) {
        entry["modality"] = row.study.modality;
        entry["description"] = row.study.description;
        entry["date"] = row.study.date;
    }
    return entry;
}

Json describe_id(const CacheId& id) {
    Json entry;
    const std::optional<std::string> mask = masked_name(id);
    set_bytes(entry, "item", mask ? *mask : id.item());
    if (mask) {
        entry["masked"] = true;
    }
    entry["persistence"] = to_string(id.persistence());
    return entry;
}

/// Only the id, if the item has gone since it was listed, or its record is damaged.
Json describe_item(DataCache& cache, const CacheId& id) {
    Json entry = describe_id(id);
    if (const std::optional<ItemInfo> info = cache.info(id)) {
        entry["type"] = info->type;
        entry["size_bytes"] = info->size_bytes;
        entry["state"] = to_string(info->state);
        entry["priority"] = to_string(info->priority);
        entry["expires_in_ms"] = info->expires_in ? Json(info->expires_in->count()) : Json();
        set_bytes(entry, "metadata", masked_name(id) ? "" : info->metadata);
        if (const std::optional<FrameShape> shape = frame_shape(info->metadata)) {
            entry["frame"] = describe_shape(*shape);
        }
    }
    return entry;
}

Json describe_stack(const SliceStack& stack) {
    Json slices = Json::array();
    for (const Slice& slice : stack.slices) {
        Json& entry = slices.emplace_back(describe_id(slice.id));
        entry["instance_number"] = or_null(slice.instance_number);
        entry["frame_number"] = or_null(slice.frame_number);
        entry["position_mm"] = or_null(slice.position_mm);
    }
    return {{"series_number", or_null(stack.series_number)},
            {"modality", stack.modality},
            {"description", stack.description},
            {"part", stack.part},
            {"frame", describe_shape(stack.shape)},
            {"known_slices", stack.known_slices},
            {"slices", std::move(slices)}};
}

}  // namespace

Reply list_groups(Subject& subject, const Json& arguments) {
    const GroupQuery query{
        .group = optional_bytes(arguments, "group"),
        .kind = optional_choice<GroupKind>(arguments, "kind", group_kind_names),
        .filter = optional_text(arguments, "contains").value_or(""),
        .sort =
            optional_choice<GroupColumn>(arguments, "sort", group_column_names).value_or(GroupColumn::group),
        .is_descending = is_set(arguments, "descending"),
        .offset = offset_of(arguments),
        .limit = limit_of(arguments)};

    const std::lock_guard lock{subject.listing};
    const GroupPage page = subject.groups.find(subject.cache, query);
    Json result{{"total", page.total}, {"offset", page.offset}, {"entries", Json::array()}};
    for (const GroupRow& row : page.rows) {
        result["entries"].push_back(describe_group(row));
    }
    for (std::size_t kind = 0; kind < group_kind_names.size(); ++kind) {
        result["kinds"][std::string{group_kind_names[kind]}] = page.kind_counts[kind];
    }
    return json_reply(result);
}

Reply list_items(Subject& subject, const Json& arguments) {
    ItemQuery query{.group = required_bytes(arguments, "group"),
                    .filter = optional_text(arguments, "contains").value_or(""),
                    .offset = offset_of(arguments),
                    .limit = limit_of(arguments)};
    if (const auto after = arguments.find("after"); after != arguments.end()) {
        if (!after->is_object()) {
            refuse_argument("after", "an entry of an earlier answer");
        }
        query.after = required_id(*after, query.group);
    }

    const std::lock_guard lock{subject.listing};
    const ItemPage page = find_items(subject.cache, query);
    Json result{{"total", page.total}, {"offset", page.offset}, {"entries", Json::array()}};
    for (const CacheId& id : page.ids) {
        result["entries"].push_back(describe_item(subject.cache, id));
    }
    return json_reply(result);
}

Reply list_series(Subject& subject, const Json& arguments) {
    const std::string group = required_bytes(arguments, "group");

    const std::lock_guard lock{subject.listing};
    const StudyStacks study = stacks_of_study(subject.cache, group);
    Json result{{"whole", study.is_whole}, {"entries", Json::array()}};
    for (const SliceStack& stack : study.stacks) {
        result["entries"].push_back(describe_stack(stack));
    }
    return json_reply(result);
}

}  // namespace datacache::web
