// DataCache::open_reader, and the StreamReader that it returns.

#include <algorithm>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/read/reader.hpp"

namespace datacache {
namespace detail {

/// One value of an array: a pin if it is resident, and otherwise its open record.
class StreamSource {
public:
    explicit StreamSource(std::shared_ptr<Core> core) noexcept : core_{std::move(core)} {}

    ~StreamSource() {
        if (core_->parts->fork.is_inherited()) {
            [[maybe_unused]] const void* const left_to_the_parent = record_.release();
            return;
        }
        const DiskAccess::Lease store{core_->disk, std::nothrow};
        record_.reset();
    }

    StreamSource(const StreamSource&) = delete;
    StreamSource& operator=(const StreamSource&) = delete;

    /// Returns whether there is such an item.
    bool open(const CacheId& id) {
        Table& table = core_->parts->table;
        Location location;
        do {
            resident_ = table.hit(id);
            location = resident_ ? Location{} : locate(*core_, id);
        } while (location.is_resident);

        if (location.ask_disk) {
            record_ = core_->disk.lease()->open(id);
        }
        if (!resident_) {
            table.count(record_ ? &Stats::disk_hits : &Stats::misses);
        }
        if (!resident_ && !record_) {
            return false;
        }

        if (!parse_array_type(type())) {
            throw Error{ErrorCode::type_mismatch, to_string(id) + " is of type " + std::string{type()} +
                                                      ": only an array can be streamed"};
        }
        if (record_) {
            scratch_ = core_->allocator.array(ElementType::byte, record_->range_scratch_bytes(),
                                              {.state = ItemState::reading});
        }
        return true;
    }

    std::size_t read(std::uint64_t offset, std::span<std::byte> out) {
        core_->require_open();
        const DiskAccess::Lease store{core_->disk};
        if (offset >= size() || out.empty()) {
            return 0;
        }

        out = out.first(static_cast<std::size_t>(std::min<std::uint64_t>(out.size(), size() - offset)));
        if (record_) {
            record_->read_range(offset, out, scratch_.bytes());
        } else {
            std::copy_n(resident_.bytes().data() + offset, out.size(), out.data());
        }
        return out.size();
    }

    [[nodiscard]] std::uint64_t size() const noexcept {
        return record_ ? record_->info().payload_bytes : resident_.bytes().size();
    }
    [[nodiscard]] std::string_view type() const noexcept {
        return record_ ? record_->info().type : resident_.type();
    }
    [[nodiscard]] std::string_view metadata() const noexcept {
        return record_ ? record_->info().metadata : resident_.metadata();
    }

private:
    std::shared_ptr<Core> core_;
    AnyRef resident_;
    AnyOwned scratch_;
    std::unique_ptr<disk::OpenRecord> record_;
};

}  // namespace detail

StreamReader DataCache::open_reader(const CacheId& id) {
    core().require_open();
    auto source = std::make_unique<detail::StreamSource>(core_);
    return source->open(id) ? StreamReader{std::move(source)} : StreamReader{};
}

StreamReader::StreamReader() noexcept = default;
StreamReader::StreamReader(StreamReader&&) noexcept = default;
StreamReader& StreamReader::operator=(StreamReader&&) noexcept = default;
StreamReader::~StreamReader() = default;
StreamReader::StreamReader(std::unique_ptr<detail::StreamSource> source) noexcept
    : source_{std::move(source)} {}

std::size_t StreamReader::read(std::uint64_t offset, std::span<std::byte> out) {
    if (!source_) {
        throw Error{ErrorCode::invalid_argument, "the StreamReader is empty"};
    }
    return source_->read(offset, out);
}

std::uint64_t StreamReader::size() const noexcept {
    return source_ ? source_->size() : 0;
}

std::string_view StreamReader::type() const noexcept {
    return source_ ? source_->type() : std::string_view{};
}

std::string_view StreamReader::metadata() const noexcept {
    return source_ ? source_->metadata() : std::string_view{};
}

}  // namespace datacache
