#include "handlers/src/chunked/open_array.hpp"

#include <algorithm>

#include "handlers/src/chunked/strided_copy.hpp"

namespace datacache::chunked {

OpenArray::OpenArray(ChunkStore store, std::optional<ChunkedArray::Source> source)
    : store_{std::move(store)} {
    if (source) {
        loader_.emplace(store_, std::move(*source));
    }
}

void OpenArray::load_or_throw(std::span<const ChunkNumber> missing, const ChunkVisitor& visit) const {
    if (missing.empty()) {
        return;
    }
    if (!loader_) {
        store_.throw_missing(missing.front());
    }
    loader_->load(missing, visit);
}

void OpenArray::read(const Box& box, std::span<std::byte> out) {
    store_.require_current();
    const Selection selection{store_.grid(), box};
    if (selection.chunks().empty()) {
        return;
    }

    const ChunkVisitor copy = [&](ChunkNumber chunk, const AnyRef& elements) {
        selection.copy_out(chunk, elements.bytes(), out);
    };
    read_ahead_.begin(box, selection.chunks().size());
    load_or_throw(store_.visit_stored(selection.chunks(), copy), copy);
    read_ahead_.end(box);
}

void OpenArray::write(const Box& box, std::span<const std::byte> values) {
    store_.require_current();
    const Selection selection{store_.grid(), box};

    // Only the chunks on the box's edge have old elements to keep. They come first, since they can fail.
    std::vector<ChunkNumber> on_edge;
    std::vector<ChunkNumber> inside;
    std::ranges::partition_copy(selection.chunks(), std::back_inserter(inside), std::back_inserter(on_edge),
                                [&](ChunkNumber chunk) { return selection.covers(chunk); });

    const ChunkVisitor change = [&](ChunkNumber chunk, const AnyRef& elements) {
        write_part(selection, chunk, values, elements);
    };
    load_or_throw(store_.visit_stored(on_edge, change), change);
    for (const ChunkNumber chunk : inside) {
        write_whole(selection, chunk, values);
    }
}

void OpenArray::write_whole(const Selection& selection, ChunkNumber chunk,
                            std::span<const std::byte> values) const {
    const bool is_uniform = values.size() == store_.grid().element_bytes();
    AnyOwned elements = store_.allocate(is_uniform ? values.size() : store_.grid().bytes_of(chunk));
    if (is_uniform) {
        std::ranges::copy(values, elements.bytes().begin());
    } else {
        selection.copy_in(chunk, values, elements.bytes());
    }

    const ArrayLocks::Lock lock{store_.locks(), ArrayLocks::Kind::chunk, chunk};
    store_.mark_edited(chunk);
    store_.add(chunk, std::move(elements));
}

void OpenArray::write_part(const Selection& selection, ChunkNumber chunk, std::span<const std::byte> values,
                           const AnyRef& seen) const {
    const ArrayLocks::Lock lock{store_.locks(), ArrayLocks::Kind::chunk, chunk};

    // Another writer may have come between the caller's look and the lock. If the chunk has gone since, what
    // the caller saw is still right only if it is the source's own.
    AnyRef old = store_.find(chunk);
    if (!old) {
        if (!store_.description().has_source || store_.is_edited(chunk)) {
            store_.throw_missing(chunk);
        }
        old = seen;
    }

    const std::size_t width = store_.grid().element_bytes();
    AnyOwned elements = store_.allocate(store_.grid().bytes_of(chunk));
    const auto stride = static_cast<std::ptrdiff_t>(width);
    StridedCopy copy{width};
    copy.add_axis(elements.bytes().size() / width, old.bytes().size() == width ? 0 : stride, stride);
    copy.run(old.bytes().data(), elements.bytes().data());
    old.reset();

    selection.copy_in(chunk, values, elements.bytes());
    store_.mark_edited(chunk);
    store_.add(chunk, std::move(elements));
}

}  // namespace datacache::chunked
