#include "tools/src/console/api.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>
#include <span>
#include <vector>

#include <nlohmann/json.hpp>

#include "tools/src/console/figures.hpp"
#include "tools/src/console/forgetting.hpp"
#include "tools/src/console/frames.hpp"
#include "tools/src/console/settings.hpp"

namespace datacache::web {
namespace {

using Json = nlohmann::json;

// Arguments

[[noreturn]] void refuse_argument(const std::string& name, const std::string& expected) {
    throw Error{ErrorCode::invalid_argument, '"' + name + "\" must be " + expected};
}

std::optional<std::string> optional_text(const Json& arguments, const std::string& name) {
    const auto found = arguments.find(name);
    if (found == arguments.end() || found->is_null()) {
        return std::nullopt;
    }
    if (!found->is_string()) {
        refuse_argument(name, "a string");
    }
    return found->get<std::string>();
}

std::string required_text(const Json& arguments, const std::string& name) {
    const std::optional<std::string> text = optional_text(arguments, name);
    if (!text) {
        refuse_argument(name, "given");
    }
    return *text;
}

/// From NAME_hex, which can hold any bytes, or else from NAME.
std::string required_bytes(const Json& arguments, const std::string& name) {
    const std::optional<std::string> hex = optional_text(arguments, name + "_hex");
    if (!hex) {
        return required_text(arguments, name);
    }

    std::string bytes;
    for (std::size_t index = 0; index < hex->size(); index += 2) {
        const char* const pair = hex->c_str() + index;  // After an odd digit comes the terminator.
        std::uint8_t byte = 0;
        if (std::from_chars(pair, pair + 2, byte, 16).ptr != pair + 2) {
            refuse_argument(name + "_hex", "pairs of hexadecimal digits");
        }
        bytes += static_cast<char>(byte);
    }
    return bytes;
}

std::size_t count_or(const Json& arguments, const std::string& name, std::size_t absent, std::size_t most) {
    const auto found = arguments.find(name);
    if (found == arguments.end()) {
        return absent;
    }
    if (!found->is_number_unsigned() || found->get<std::uint64_t>() > most) {
        refuse_argument(name, "a whole number from 0 to " + std::to_string(most));
    }
    return found->get<std::size_t>();
}

CacheId required_id(const Json& arguments) {
    const std::string name = optional_text(arguments, "persistence").value_or("permanent");
    for (const auto persistence : {Persistence::temporary, Persistence::permanent, Persistence::eternal}) {
        if (name == to_string(persistence)) {
            return {required_bytes(arguments, "group"), required_bytes(arguments, "item"), persistence};
        }
    }
    refuse_argument("persistence", "temporary, permanent or eternal");
}

std::optional<GreyWindow> optional_window(const Json& arguments) {
    const auto found = arguments.find("window");
    if (found == arguments.end() || found->is_null()) {
        return std::nullopt;
    }
    const Json& pair = *found;
    if (!pair.is_array() || pair.size() != 2 || !pair[0].is_number() || !pair[1].is_number() ||
        pair[1].get<double>() <= 0) {
        refuse_argument("window", "[center, width], with a width above 0");
    }
    return GreyWindow{.center = pair[0].get<double>(), .width = pair[1].get<double>()};
}

// Replies

Reply json_reply(const Json& value, int status = 200) {
    return {.status = status,
            .content_type = "application/json; charset=utf-8",
            .body = value.dump(-1, ' ', true, Json::error_handler_t::replace) + '\n'};
}

Reply done() {
    return json_reply(Json::object());
}

/// NAME loses whatever is not UTF-8. NAME_hex is exact.
void set_bytes(Json& object, const std::string& name, std::string_view bytes) {
    constexpr std::string_view digits = "0123456789abcdef";
    std::string hex;
    for (const char byte : bytes) {
        hex += digits[static_cast<unsigned char>(byte) / 16U];
        hex += digits[static_cast<unsigned char>(byte) % 16U];
    }
    object[name] = bytes;
    object[name + "_hex"] = hex;
}

template <class T>
Json or_null(const std::optional<T>& value) {
    return value ? Json(*value) : Json();
}

int status_of(ErrorCode code) {
    switch (code) {
        case ErrorCode::invalid_argument:
        case ErrorCode::type_mismatch:
            return 400;
        case ErrorCode::read_only:
        case ErrorCode::closed:
            return 409;
        case ErrorCode::unsupported:
            return 501;
        case ErrorCode::offline:
        case ErrorCode::out_of_memory:
            return 503;
        default:
            return 500;
    }
}

// Figures

std::vector<Figure> all_figures(const Subject& subject, const Stats& stats) {
    std::vector<Figure> figures = figures_of(stats);
    if (subject.master) {
        const std::vector<Figure> more = subject.master->figures();
        figures.insert(figures.end(), more.begin(), more.end());
    }
    return figures;
}

bool is_closed(DataCache& cache) {
    try {
        static_cast<void>(cache.contains({"", "", Persistence::temporary}));
        return false;
    } catch (const Error& error) {
        return error.code() == ErrorCode::closed;
    }
}

Reply get_metrics(Subject& subject, const Json& /*arguments*/) {
    return {.content_type = "text/plain; version=0.0.4; charset=utf-8",
            .body = to_prometheus(all_figures(subject, subject.cache.stats()))};
}

Reply get_stats(Subject& subject, const Json& /*arguments*/) {
    const Stats stats = subject.cache.stats();
    Json result;
    for (const Figure& figure : all_figures(subject, stats)) {
        result[std::string{figure.key}] = figure.value == unlimited ? Json() : Json(figure.value);
    }
    result["directory"] = subject.cache.options().directory.string();
    result["read_only"] = subject.cache.options().read_only;
    result["closed"] = is_closed(subject.cache);
    result["io"] = to_string(stats.io);
    result["io_reason"] = stats.io_reason;
    result["memory_source"] = stats.memory_source;
    return json_reply(result);
}

// Groups and items

/// The page that the arguments ask for, of the entries that `list` returns. Past the end is the last page.
template <class List, class NameOf, class Describe>
Reply page_of(Subject& subject, const Json& arguments, List list, NameOf name_of, Describe describe) {
    const std::string part = optional_text(arguments, "contains").value_or("");
    const std::size_t limit = count_or(arguments, "limit", 100, 1000);
    std::size_t offset = count_or(arguments, "offset", 0, 1'000'000'000);

    const std::lock_guard lock{subject.listing};
    auto entries = list();
    std::erase_if(entries, [&](const auto& entry) { return name_of(entry).find(part) == std::string::npos; });
    if (offset >= entries.size()) {
        offset = entries.empty() || limit == 0 ? 0 : (entries.size() - 1) / limit * limit;
    }

    Json result;
    result["total"] = entries.size();
    result["offset"] = offset;
    result["entries"] = Json::array();
    for (const auto& entry : std::span{entries}.subspan(offset, std::min(limit, entries.size() - offset))) {
        result["entries"].push_back(describe(entry));
    }
    return json_reply(result);
}

Json describe_group(const std::string& group) {
    Json entry;
    set_bytes(entry, "group", group);
    return entry;
}

/// Only the id, if the item has gone since it was listed, or its record is damaged.
Json describe_item(DataCache& cache, const CacheId& id) {
    Json entry;
    set_bytes(entry, "item", id.item());
    entry["persistence"] = to_string(id.persistence());

    if (const std::optional<ItemInfo> info = cache.info(id)) {
        entry["type"] = info->type;
        entry["size_bytes"] = info->size_bytes;
        entry["state"] = to_string(info->state);
        entry["priority"] = to_string(info->priority);
        entry["expires_in_ms"] = info->expires_in ? Json(info->expires_in->count()) : Json();
        set_bytes(entry, "metadata", info->metadata);
        if (const std::optional<FrameShape> shape = frame_shape(info->metadata)) {
            entry["frame"] = {{"columns", shape->columns}, {"rows", shape->rows}, {"grey", shape->is_grey}};
        }
    }
    return entry;
}

Reply list_groups(Subject& subject, const Json& arguments) {
    return page_of(
        subject, arguments, [&] { return subject.cache.groups(); },
        [](const std::string& group) { return std::string_view{group}; }, describe_group);
}

Reply list_items(Subject& subject, const Json& arguments) {
    const std::string group = required_bytes(arguments, "group");
    return page_of(
        subject, arguments, [&] { return subject.cache.items(group); },
        [](const CacheId& id) { return id.item(); },
        [&](const CacheId& id) { return describe_item(subject.cache, id); });
}

Reply draw_picture(Subject& subject, const Json& arguments) {
    const CacheId id = required_id(arguments);
    const std::optional<GreyWindow> window = optional_window(arguments);

    // Asking first spares the cache a miss, or the loading of an item that cannot be drawn.
    const std::optional<ItemInfo> info = subject.cache.info(id);
    if (info && !frame_shape(info->metadata)) {
        throw Error{ErrorCode::type_mismatch, to_string(id) + " is not a frame that can be drawn"};
    }
    const AnyRef frame = info ? subject.cache.get_any(id) : AnyRef{};
    if (!frame) {
        return failure(404, "not_found", to_string(id) + " is not in the cache");
    }
    return {.content_type = "image/png", .body = frame_png(frame, window)};
}

// Actions

Reply trim_cache(Subject& subject, const Json& /*arguments*/) {
    const std::uint64_t before = subject.cache.stats().memory_bytes;
    subject.cache.trim();
    const std::uint64_t after = subject.cache.stats().memory_bytes;
    return json_reply({{"freed_bytes", before - std::min(before, after)}});
}

Reply flush_cache(Subject& subject, const Json& /*arguments*/) {
    subject.cache.flush();
    return done();
}

Reply remove_group(Subject& subject, const Json& arguments) {
    forget(subject.cache, required_bytes(arguments, "group"));
    return done();
}

// Settings

Reply get_settings(Subject& subject, const Json& /*arguments*/) {
    Json result;
    result["master"] = subject.master ? Json(subject.master->address()) : Json();
    for (const CacheSetting& setting : settings_of(subject.cache, subject.origins)) {
        result["settings"].push_back({{"name", setting.name},
                                      {"value", setting.value},
                                      {"origin", setting.origin},
                                      {"changeable", setting.is_changeable}});
    }
    return json_reply(result);
}

Reply set_setting(Subject& subject, const Json& arguments) {
    change_setting(subject.cache, required_text(arguments, "name"), required_text(arguments, "value"));
    return done();
}

Master& master_of(const Subject& subject) {
    if (!subject.master) {
        throw Error{ErrorCode::invalid_argument, "this console was given no master"};
    }
    return *subject.master;
}

Reply get_master_settings(Subject& subject, const Json& /*arguments*/) {
    Json result;
    for (const MasterSetting& setting : master_of(subject).settings()) {
        result["settings"].push_back({{"name", setting.name},
                                      {"expects", setting.expects},
                                      {"default", setting.default_value},
                                      {"stored", or_null(setting.stored)},
                                      {"in_force", or_null(setting.in_force)}});
    }
    return json_reply(result);
}

Reply set_master_setting(Subject& subject, const Json& arguments) {
    if (!arguments.contains("value")) {
        refuse_argument("value", "a string, or null to remove the setting");
    }
    master_of(subject).change(required_text(arguments, "name"), optional_text(arguments, "value"));
    return done();
}

// The calls

struct Call {
    std::string_view method;
    std::string_view path;
    Reply (*answer)(Subject&, const Json&);
};

/// A read that takes an id is a POST too, since an id can be too long for a URL.
constexpr std::array calls{
    Call{"GET", "/metrics", get_metrics},       Call{"GET", "/api/stats", get_stats},
    Call{"GET", "/api/settings", get_settings}, Call{"GET", "/api/master-settings", get_master_settings},
    Call{"POST", "/api/groups", list_groups},   Call{"POST", "/api/items", list_items},
    Call{"POST", "/api/picture", draw_picture}, Call{"POST", "/api/trim", trim_cache},
    Call{"POST", "/api/flush", flush_cache},    Call{"POST", "/api/remove-group", remove_group},
    Call{"POST", "/api/set", set_setting},      Call{"POST", "/api/set-on-master", set_master_setting},
};

const Call* find_call(std::string_view path) noexcept {
    const auto found = std::ranges::find(calls, path, &Call::path);
    return found != calls.end() ? &*found : nullptr;
}

}  // namespace

std::string_view method_of_call(std::string_view path) noexcept {
    const Call* const found = find_call(path);
    return found != nullptr ? found->method : std::string_view{};
}

Reply call(Subject& subject, std::string_view path, const std::string& body) {
    try {
        const Json arguments = body.empty() ? Json::object() : Json::parse(body, nullptr, false);
        if (!arguments.is_object()) {
            throw Error{ErrorCode::invalid_argument, "the request's body must be a JSON object"};
        }
        return find_call(path)->answer(subject, arguments);
    } catch (const Error& error) {
        return failure(status_of(error.code()), to_string(error.code()), error.what());
    } catch (const std::exception& error) {
        return failure(500, "failed", error.what());
    }
}

Reply failure(int status, std::string_view code, std::string_view message) {
    return json_reply({{"error", code}, {"message", message}}, status);
}

}  // namespace datacache::web
