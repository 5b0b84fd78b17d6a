// DataCache::open_writer, and the StreamWriter that it returns.

#include <algorithm>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/changes.hpp"
#include "memcache/src/option_checks.hpp"

namespace datacache {
namespace detail {

/// Gathers a small stream in a pooled array, to be added and batched like any other. One that is larger, or
/// grows so, goes to the disk as it arrives.
class StreamSink {
public:
    StreamSink(std::shared_ptr<Core> core, const CacheId& id, std::uint64_t expected_bytes,
               ItemOptions options)
        : core_{std::move(core)}, id_{id}, options_{std::move(options)} {
        reserve(expected_bytes, expected_bytes);
    }

    ~StreamSink() { discard(); }

    StreamSink(const StreamSink&) = delete;
    StreamSink& operator=(const StreamSink&) = delete;

    void write(std::span<const std::byte> bytes) {
        spend_on_failure([&] {
            if (!record_ && size_ + bytes.size() > buffer_.bytes().size()) {
                reserve(size_ + bytes.size(), std::max(size_ + bytes.size(), 2 * size_));
            }

            if (record_) {
                const DiskAccess::Lease store{core_->disk};
                record_->append(bytes);
            } else {
                std::copy_n(bytes.data(), bytes.size(), buffer_.bytes().data() + size_);
            }
            size_ += bytes.size();
        });
    }

    void set_metadata(std::string_view metadata) {
        check_metadata(metadata);
        spend_on_failure([&] { options_.metadata = metadata; });
    }

    void commit() {
        spend_on_failure([this] {
            if (record_) {
                const DiskAccess::Lease store{core_->disk};
                record_->finish(options_.metadata);
                commit_record(*core_, id_, *record_);
            } else {
                buffer_.shrink(static_cast<std::size_t>(size_));
                add_item(*core_, id_, buffer_, options_, true);
            }
        });
        spent_ =
            Error{ErrorCode::invalid_argument, "the stream of " + to_string(id_) + " is already committed"};
        discard();
    }

    [[nodiscard]] std::uint64_t size() const noexcept { return size_; }

private:
    template <class Action>
    void spend_on_failure(Action&& action) {
        if (spent_) {
            throw Error{*spent_};
        }
        try {
            core_->require_open();
            action();
        } catch (...) {
            spent_ = current_error(ErrorCode::io_error);
            discard();
            throw;
        }
    }

    [[nodiscard]] bool belongs_on_disk(std::uint64_t bytes) const noexcept {
        return core_->disk.exists() && bytes > std::min<std::uint64_t>(core_->options.memory_limit / 16,
                                                                       MemorySource::large_bytes * 4);
    }

    /// `roomy_bytes` is welcome, to keep copying linear, but must not be what makes the stream too large.
    void reserve(std::uint64_t needed_bytes, std::uint64_t roomy_bytes) {
        if (belongs_on_disk(roomy_bytes)) {
            move_to_disk(needed_bytes);
            return;
        }

        AnyOwned larger;
        if (roomy_bytes > needed_bytes) {
            larger = core_->allocator.array(ElementType::byte, roomy_bytes, {.wait = WaitPolicy::for_writes});
        }
        if (!larger) {
            larger = core_->allocator.array(ElementType::byte, needed_bytes);
        }
        std::copy_n(gathered().data(), gathered().size(), larger.bytes().data());
        buffer_ = std::move(larger);
    }

    void move_to_disk(std::uint64_t expected_bytes) {
        const DiskAccess::Lease store{core_->disk};
        scratch_ = core_->allocator.array(ElementType::byte, store->writer_scratch_bytes());
        record_ = store->open_writer(describe(expected_bytes), core_->options.layout, scratch_.bytes());
        record_->append(gathered());
        buffer_.reset();
    }

    [[nodiscard]] std::span<const std::byte> gathered() const noexcept {
        return buffer_.bytes().first(static_cast<std::size_t>(size_));
    }

    [[nodiscard]] disk::RecordInfo describe(std::uint64_t expected_bytes) const {
        disk::RecordInfo info;
        info.id = id_;
        info.type = array_type_name(ElementType::byte);
        info.payload_bytes = expected_bytes;
        info.priority = options_.priority;
        info.compression = options_.compression.value_or(core_->options.compression);
        info.expires_in = lifetime_of(options_, core_->options);
        info.metadata = options_.metadata;
        return info;
    }

    void discard() noexcept {
        if (core_->parts->fork.is_inherited()) {
            [[maybe_unused]] const void* const left_to_the_parent = record_.release();
        } else if (record_) {
            const DiskAccess::Lease store{core_->disk, std::nothrow};
            record_.reset();
        }
        scratch_.reset();
        buffer_.reset();
    }

    std::shared_ptr<Core> core_;
    CacheId id_;
    ItemOptions options_;
    std::uint64_t size_ = 0;
    AnyOwned buffer_;
    AnyOwned scratch_;
    std::unique_ptr<disk::RecordWriter> record_;
    std::optional<Error> spent_;
};

namespace {

StreamSink& require_sink(const std::unique_ptr<StreamSink>& sink) {
    if (!sink) {
        throw Error{ErrorCode::invalid_argument, "the StreamWriter is empty"};
    }
    return *sink;
}

}  // namespace
}  // namespace detail

StreamWriter DataCache::open_writer(const CacheId& id, std::uint64_t expected_size,
                                    const ItemOptions& options) {
    core().disk.require_writable();
    detail::check_item_options(options, core_->options);
    return StreamWriter{std::make_unique<detail::StreamSink>(core_, id, expected_size, options)};
}

StreamWriter::StreamWriter() noexcept = default;
StreamWriter::StreamWriter(StreamWriter&&) noexcept = default;
StreamWriter& StreamWriter::operator=(StreamWriter&&) noexcept = default;
StreamWriter::~StreamWriter() = default;
StreamWriter::StreamWriter(std::unique_ptr<detail::StreamSink> sink) noexcept : sink_{std::move(sink)} {}

void StreamWriter::write(std::span<const std::byte> bytes) {
    detail::require_sink(sink_).write(bytes);
}

void StreamWriter::set_metadata(std::string_view metadata) {
    detail::require_sink(sink_).set_metadata(metadata);
}

void StreamWriter::commit() {
    detail::require_sink(sink_).commit();
}

std::uint64_t StreamWriter::size() const noexcept {
    return sink_ ? sink_->size() : 0;
}

}  // namespace datacache
