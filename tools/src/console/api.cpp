#include "tools/src/console/api.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "memcache/internal/browsing.hpp"
#include "tools/src/console/contents.hpp"
#include "tools/src/console/figures.hpp"
#include "tools/src/console/forgetting.hpp"
#include "tools/src/console/frames.hpp"
#include "tools/src/console/settings.hpp"

namespace datacache::web {
namespace {

// Arguments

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

Reply done() {
    return json_reply(Json::object());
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
    detail::request_recount(subject.cache);
    return {.content_type = "text/plain; version=0.0.4; charset=utf-8",
            .body = to_prometheus(all_figures(subject, subject.cache.stats()))};
}

Reply get_stats(Subject& subject, const Json& /*arguments*/) {
    detail::request_recount(subject.cache);
    const Stats stats = subject.cache.stats();
    Json result;
    for (const Figure& figure : all_figures(subject, stats)) {
        result[std::string{figure.key}] = figure.value == unlimited ? Json() : Json(figure.value);
    }
    const detail::ReadsByTier reads = detail::reads_by_tier(subject.cache);
    result["memory_reads"] = reads.memory;
    result["disk_reads"] = reads.disk;
    result["missed_reads"] = reads.missed;
    if (const std::optional<MasterReads> more = subject.master ? subject.master->reads() : std::nullopt) {
        result["master_reads"] = more->sent;
        result["missed_reads"] = reads.missed + more->missed;
    }

    result["directory"] = subject.cache.options().directory.string();
    result["read_only"] = subject.cache.options().read_only;
    result["shared"] = subject.cache.options().shared;
    result["has_master"] = subject.master != nullptr;
    result["started"] = subject.started;
    result["closed"] = is_closed(subject.cache);
    result["io"] = to_string(stats.io);
    result["io_reason"] = stats.io_reason;
    result["memory_source"] = stats.memory_source;
    return json_reply(result);
}

// Pictures

Reply draw_picture(Subject& subject, const Json& arguments) {
    const CacheId id = required_id(arguments, required_bytes(arguments, "group"));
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
    const Options& options = subject.cache.options();
    return json_reply({{"durable", !options.directory.empty() && !options.read_only}});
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
    Call{"POST", "/api/series", list_series},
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
