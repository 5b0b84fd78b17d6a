// The C functions for a cursor.

#include <datacache/cursor.hpp>

#include <algorithm>
#include <string>
#include <thread>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/handles.hpp"
#include "bindings/c/src/loading.hpp"

using namespace datacache;
using namespace datacache::c;

namespace {

struct ArrayCursor {
    std::shared_ptr<const std::vector<CacheId>> ids;
    Wanted wanted;
    std::shared_ptr<Cursor> cursor;
};

constinit HandleTable<ArrayCursor> cursors{'U', "cursor"};

std::size_t to_frame_index(std::uint64_t index) noexcept {
    return static_cast<std::size_t>(std::min<std::uint64_t>(index, SIZE_MAX));
}

Sequence to_sequence(const ArrayCursor& made, const datacache_cursor_options& given) {
    Sequence sequence;
    for (const CacheId& id : *made.ids) {
        sequence.frames.push_back({id, given.frame_bytes, given.working_bytes});
    }
    if (given.loader == nullptr) {
        return sequence;
    }

    sequence.load = [given, ids = made.ids, wanted = made.wanted](DataCache& /*cache*/, std::size_t index) {
        auto load = [&](datacache_buffer* buffer, datacache_item_options* options) {
            return given.loader(given.context, index, buffer, options);
        };
        const datacache_loader call = [](void* context, datacache_buffer* buffer,
                                         datacache_item_options* options) {
            return (*static_cast<decltype(load)*>(context))(buffer, options);
        };
        try {
            return run_loader(call, &load, (*ids)[index], wanted);
        } catch (const StatusError& error) {
            // A cursor keeps each failure as an Error, whose code is the status negated.
            throw Error{static_cast<ErrorCode>(-std::max(error.status(), -INT32_MAX)), error.what()};
        }
    };
    return sequence;
}

CursorOptions to_cursor_options(const datacache_cursor_options& given) {
    constexpr std::uint32_t known = DATACACHE_CURSOR_LOOPS | DATACACHE_CURSOR_FILLS_DISK;
    if ((given.flags & ~known) != 0) {
        throw Error{ErrorCode::unsupported,
                    "this release has no flag " + std::to_string(given.flags & ~known)};
    }

    CursorOptions options{.loops = (given.flags & DATACACHE_CURSOR_LOOPS) != 0,
                          .fills_disk = (given.flags & DATACACHE_CURSOR_FILLS_DISK) != 0};
    if (given.max_frames_ahead != 0) {
        options.max_frames_ahead = static_cast<std::size_t>(std::max(given.max_frames_ahead, 0));
    }
    if (given.max_frames_behind != 0) {
        options.max_frames_behind = static_cast<std::size_t>(std::max(given.max_frames_behind, 0));
    }
    if (given.on_ready != nullptr) {
        options.on_ready = [given](std::size_t index) { given.on_ready(given.context, index); };
    }
    if (given.on_progress != nullptr) {
        options.on_progress = [given](const CursorProgress& progress) {
            given.on_progress(given.context, progress.stored, progress.failed, progress.total);
        };
    }
    return options;
}

}  // namespace

datacache_status datacache_cursor_open(datacache_cache cache, const datacache_id* ids, uint64_t count,
                                       datacache_element element, const datacache_cursor_options* options,
                                       datacache_cursor* cursor) {
    clear(cursor);
    return with_cache(cache, [&](DataCache& self) {
        required(cursor, "the result");
        const datacache_cursor_options given = read_struct(options);
        std::vector<CacheId> keys;
        keys.reserve(ids != nullptr ? to_frame_index(count) : 0);
        for (std::uint64_t index = 0; index < count; ++index) {
            keys.push_back(to_id(&required(ids, "the ids") + index));
        }

        ArrayCursor made{std::make_shared<const std::vector<CacheId>>(std::move(keys)), to_wanted(element),
                         nullptr};
        made.cursor = std::make_shared<Cursor>(self, to_sequence(made, given), to_cursor_options(given));
        *cursor = cursors.insert(std::move(made));
    });
}

datacache_status datacache_cursor_seek(datacache_cursor cursor, uint64_t index) {
    return guarded([&] { cursors.borrow(cursor)->cursor->seek(to_frame_index(index)); });
}

datacache_status datacache_cursor_try_get(datacache_cursor cursor, uint64_t index, datacache_pin* pin) {
    clear(pin);
    return guarded([&] {
        datacache_pin& result = required(pin, "the result");
        const auto open = cursors.borrow(cursor);
        const std::size_t frame = to_frame_index(index);
        AnyRef found = open->cursor->try_get(frame);
        if (const std::optional<Error> failure = found ? std::nullopt : open->cursor->failure(frame)) {
            throw Error{*failure};
        }
        return give_pin((*open->ids)[frame], std::move(found), open->wanted, result);
    });
}

datacache_status datacache_cursor_release(datacache_cursor cursor) {
    return guarded([&] {
        // A callback may have the handle on loan, and the cursor must not outlast this call for that.
        std::shared_ptr<Cursor> last;
        {
            const auto open = cursors.borrow(cursor);
            open.release();
            last = open->cursor;
        }
        while (last.use_count() > 1) {
            std::this_thread::yield();  // No call that has it on loan waits for anything.
        }
    });
}
