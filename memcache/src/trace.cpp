#include "memcache/src/trace.hpp"

#include <array>
#include <charconv>
#include <string>
#include <system_error>
#include <utility>

#include <datacache/error.hpp>

namespace datacache::detail {

Trace::Trace(std::filesystem::path path) : path_{std::move(path)} {
    std::error_code ignored;
    const bool is_new = !std::filesystem::exists(path_, ignored);
    file_.open(path_, std::ios::app | std::ios::binary);
    require_good("open");

    if (is_new) {
        using std::filesystem::perms;
        std::filesystem::permissions(path_, perms::owner_read | perms::owner_write, ignored);
    }
}

void Trace::record(const CacheId& id) noexcept {
    std::array<char, 24> line{};
    char* const end = std::to_chars(line.data(), &line.back(), id.hash()).ptr;
    *end = '\n';

    const std::lock_guard lock{mutex_};
    file_.write(line.data(), end + 1 - line.data());
}

void Trace::flush() {
    const std::lock_guard lock{mutex_};
    file_.flush();
    require_good("write");
}

void Trace::require_good(const char* action) const {
    if (!file_) {
        throw Error{ErrorCode::io_error,
                    std::string{"cannot "} + action + " the trace file " + path_.string()};
    }
}

}  // namespace datacache::detail
