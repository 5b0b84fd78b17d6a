#include "memcache/src/disk/front/reading.hpp"

#include <list>
#include <utility>
#include <vector>

#include "memcache/src/disk/layouts/direct_writes.hpp"

namespace datacache::disk {
namespace {

/// A long body is read in pieces, so that checking one overlaps reading the next.
constexpr std::size_t read_piece_bytes = 2 << 20;
static_assert(section_bytes % read_piece_bytes == 0);

/// Reads that need no I/O queue go first, but only this many in a row, so that they cannot starve the others.
constexpr std::size_t max_blocking_reads_in_a_row = 64;

struct PlainRead;

struct ReadPiece : platform::IoRequest {
    std::list<PlainRead>::iterator read{};
};

/// An uncompressed body on its way from the file to the caller's buffer.
struct PlainRead {
    ReadRequest* request = nullptr;
    std::vector<ReadPiece> pieces{};
    std::size_t outstanding = 0;
    bool is_incomplete = false;  ///< Memory ran out before all the pieces were submitted.
};

}  // namespace

class Reading::Record final : public OpenRecord {
public:
    Record(Reading& reading, Folder folder, StoredRecord stored)
        : reading_{&reading},
          held_bytes_{reading.held_bytes_},
          folder_{std::move(folder)},
          stored_{std::move(stored)},
          body_{stored_, reading.context_->codec.get()} {
        if (record_bytes(stored_.header) > stored_.bytes.size() + record_alignment) {
            stored_.bytes = std::vector<std::byte>{};
        }
        *held_bytes_ += stored_.bytes.size();
    }

    ~Record() override { *held_bytes_ -= stored_.bytes.size(); }

    Record(const Record&) = delete;
    Record& operator=(const Record&) = delete;

    /// See BodyReader::unseal. No other call comes before it.
    [[nodiscard]] bool unseal(const Context& context) {
        if (!body_.unseal(context.data_key())) {
            return false;
        }
        body_.info().expires_in = context.time.time_left(stored_.header);
        return true;
    }

    [[nodiscard]] const RecordInfo& info() const noexcept override { return body_.info(); }
    [[nodiscard]] std::size_t whole_scratch_bytes() const noexcept override {
        return body_.whole_scratch_bytes();
    }
    [[nodiscard]] std::size_t range_scratch_bytes() const noexcept override {
        return body_.range_scratch_bytes();
    }

    void leave_unused() noexcept override { counts_as_use_ = false; }

    void read_ahead() noexcept override {
        // A single chunk is one read anyway, and past the first piece the kernel has seen the pattern.
        if (const std::uint64_t length = stored_.header.body_bytes; length > chunk_bytes) {
            stored_.file->read_ahead(stored_.body_position(), at_most(length, read_piece_bytes));
        }
    }

    void read_range(std::uint64_t offset, Bytes out, Bytes scratch) override {
        require(offset <= info().payload_bytes && out.size() <= info().payload_bytes - offset &&
                scratch.size() >= range_scratch_bytes());
        std::optional<Error> error;
        attempt(error, [&] { body_.read_range(offset, out, scratch); });
        if (error || counts_as_use_) {
            reading_->conclude(*this, error);
        }
        rethrow(error);
    }

    void require(bool fits) const {
        if (!fits) {
            throw Error{ErrorCode::invalid_argument,
                        "a read of " + to_string(info().id) + " does not fit its buffers"};
        }
    }

    /// Whether the body has to be read from its file, and can be without a copy.
    [[nodiscard]] bool needs_plain_read() const noexcept {
        return body_.is_plain() && stored_.bytes.empty() && info().payload_bytes != 0;
    }

    [[nodiscard]] std::vector<ReadPiece> pieces_for(const ReadRequest& request) {
        const PayloadBuffer& buffer = request.buffer;
        const bool suits_direct = !request.uses_page_cache && stored_.body_position() % page_bytes == 0 &&
                                  suits_direct_io(buffer, info().payload_bytes);
        File* const direct = suits_direct ? body_.direct_file() : nullptr;
        File& file = direct != nullptr ? *direct : body_.buffered_file();

        std::vector<ReadPiece> pieces;
        Bytes rest{buffer.data, at_most(round_up(info().payload_bytes, direct != nullptr ? page_bytes : 1),
                                        buffer.capacity)};
        for (std::uint64_t offset = 0; !rest.empty(); offset += read_piece_bytes) {
            const Bytes piece = rest.first(std::min(rest.size(), read_piece_bytes));
            pieces.push_back({{.file = &file, .offset = body_.plain_position(offset), .parts = {piece}}});
            rest = rest.subspan(piece.size());
        }
        return pieces;
    }

    void check_piece(const PayloadBuffer& buffer, const platform::IoRequest& done) {
        rethrow(done.error);
        const Bytes piece = done.parts[0];
        const auto offset = static_cast<std::size_t>(piece.data() - buffer.data);
        const std::size_t length = at_most(info().payload_bytes - offset, piece.size());
        if (done.transferred_bytes < length) {
            throw Error{ErrorCode::damaged, "the record of " + to_string(info().id) + " is cut short"};
        }

        // A direct read fetches whole pages, so clear the bytes past the payload, which may be another
        // item's.
        std::ranges::fill(piece.subspan(length), std::byte{});
        body_.check_plain(offset, piece.first(length));
    }

    [[nodiscard]] BodyReader& body() noexcept { return body_; }
    [[nodiscard]] const Folder& folder() const noexcept { return folder_; }
    [[nodiscard]] const RecordHeader& header() const noexcept { return stored_.header; }

private:
    Reading* reading_;
    std::shared_ptr<MemoryGauge> held_bytes_;
    Folder folder_;
    StoredRecord stored_;
    BodyReader body_;
    bool counts_as_use_ = true;
};

/// Plain bodies go through an I/O queue. A body that came with its header, or is compressed, is read and
/// checked by blocking calls in `wait`.
class Reading::Queue final : public ReadQueue {
public:
    explicit Queue(Reading& reading) noexcept : reading_{&reading} {}

    void submit(ReadRequest& request) override {
        Record& record = record_of(request);
        request.error.reset();
        attempt(request.error, [&] {
            record.require(record.info().payload_bytes <= request.buffer.capacity &&
                           request.scratch.size() >= record.whole_scratch_bytes());
            if (record.needs_plain_read()) {
                start_plain(request);
            }
        });
        if (!request.error && record.needs_plain_read()) {
            return;
        }

        // The kernel can fetch a compressed body while the requests before it are served.
        if (!blocking_.empty() || !plain_.empty()) {
            record.read_ahead();
        }
        blocking_.push_back(&request);
    }

    ReadRequest& wait() override {
        const bool takes_blocking =
            plain_.empty() || (!blocking_.empty() && blocking_in_a_row_ < max_blocking_reads_in_a_row);
        blocking_in_a_row_ = takes_blocking ? blocking_in_a_row_ + 1 : 0;

        ReadRequest& request = takes_blocking ? finish_blocking() : finish_plain();
        reading_->conclude(record_of(request), request.error);
        return request;
    }

private:
    static Record& record_of(const ReadRequest& request) noexcept {
        return static_cast<Record&>(*request.record);
    }

    /// Throws only if no piece was submitted.
    void start_plain(ReadRequest& request) {
        if (!io_) {
            io_ = reading_->context_->files->open_queue();
        }
        const auto read = plain_.insert(plain_.end(), {&request, record_of(request).pieces_for(request)});

        try {
            for (ReadPiece& piece : read->pieces) {
                piece.read = read;
                io_->submit(piece);
                ++read->outstanding;
            }
        } catch (const std::bad_alloc&) {
            if (read->outstanding == 0) {
                plain_.erase(read);
                throw;
            }
            read->is_incomplete = true;
        }
    }

    ReadRequest& finish_plain() {
        while (true) {
            const auto& piece = static_cast<const ReadPiece&>(io_->wait());
            const auto read = piece.read;
            ReadRequest& request = *read->request;
            attempt(request.error, [&] {
                if (read->is_incomplete) {
                    throw std::bad_alloc{};
                }
                record_of(request).check_piece(request.buffer, piece);
            });
            if (--read->outstanding == 0) {
                plain_.erase(read);
                return request;
            }
        }
    }

    ReadRequest& finish_blocking() {
        ReadRequest& request = *blocking_.front();
        blocking_.pop_front();
        attempt(request.error, [&] {
            Record& record = record_of(request);
            const std::size_t length = at_most(record.info().payload_bytes, request.buffer.capacity);
            record.body().read_whole({request.buffer.data, length}, request.scratch);
        });
        return request;
    }

    Reading* reading_;
    std::list<ReadRequest*> blocking_;  // With the requests that failed before they could start.
    std::size_t blocking_in_a_row_ = 0;
    std::list<PlainRead> plain_;
    std::unique_ptr<platform::IoQueue> io_;  // Destroyed first, since it waits for the pieces in `plain_`.
};

std::unique_ptr<OpenRecord> Reading::open(const CacheId& id) {
    Folder folder = context_->directory.folder_of(id);
    const bool can_hold = *held_bytes_ + max_held_record_bytes <= held_capacity_;
    Lookup lookup = layouts_->within_file_limit(
        [&] { return layouts_->find(id, folder, can_hold ? Fetch::small_body : Fetch::header); });
    const RecordHeader& header = lookup.record.header;

    if (lookup.outcome == Lookup::Outcome::damaged) {
        condemned_->add(id, std::nullopt, Condemned::Cause::damage);
    } else if (lookup.is_found() && context_->time.has_expired(header)) {
        condemned_->add(id, header.origin, Condemned::Cause::expiry);
    } else if (lookup.is_found() && !condemned_->contains(id, header.origin)) {
        auto record = std::make_unique<Record>(*this, std::move(folder), std::move(lookup.record));
        if (record->unseal(*context_)) {
            return record;
        }
        condemned_->add(id, record->header().origin, Condemned::Cause::damage);
    }
    return nullptr;
}

void Reading::expect(const CacheId& id) noexcept {
    std::optional<Error> harmless;
    attempt(harmless, [&] { layouts_->distinct().expect(id, context_->directory.folder_of(id)); });
}

void Reading::list_groups(const std::function<void(std::string_view)>& visit) {
    // Only a record can tell the name of a group whose folder's name is encoded.
    for (const Persistence persistence : all_persistences) {
        context_->directory.for_each_folder(persistence, [&](const Folder& folder) {
            std::optional<CacheId> member;
            layouts_->for_each(folder, [&](const RecordHeader& header, std::uint64_t) {
                if (is_visible(header) && context_->directory.folder_of(header.info.id).path == folder.path) {
                    member = true_id(context_->data_key(), header);
                }
                return !member;
            });
            if (member) {
                visit(member->group());
            }
        });
    }

    std::optional<std::string> last;
    layouts_->for_each_block([&](const RecordHeader& header, std::uint64_t) {
        if (last == header.info.id.group() || !is_visible(header)) {
            return true;
        }
        if (const std::optional<CacheId> member = true_id(context_->data_key(), header)) {
            last = header.info.id.group();
            visit(member->group());
        }
        return true;
    });
}

void Reading::list_items(std::string_view group, const std::function<void(const CacheId&)>& visit) {
    for (const Persistence persistence : all_persistences) {
        const RecordVisitor list = [&](const RecordHeader& header, std::uint64_t) {
            const CacheId& id = header.info.id;
            if (id.group() == group && id.persistence() == persistence && is_visible(header)) {
                if (const std::optional<CacheId> given = true_id(context_->data_key(), header)) {
                    visit(*given);
                }
            }
            return true;
        };
        layouts_->for_each(context_->directory.folder_of(group, persistence), list);
    }
}

GroupInfo Reading::group_info(std::string_view group) {
    GroupInfo info;
    for (const Persistence persistence : all_persistences) {
        const Folder folder = context_->directory.folder_of(group, persistence);
        const Usage usage = layouts_->measure(folder);
        info.disk_items += positive(usage.items);
        info.disk_bytes += positive(usage.bytes);
    }

    if (context_->read_only || context_->sharing != nullptr) {
        context_->holds.load();
    }
    if (const std::optional<std::int64_t> until_ms = context_->holds.kept_until_ms(hash_group(group))) {
        using Date = std::chrono::system_clock::time_point;
        constexpr auto latest = std::chrono::duration_cast<std::chrono::milliseconds>(Date::duration::max());
        info.kept_until = Date{std::min(std::chrono::milliseconds{*until_ms}, latest)};
    }
    return info;
}

bool Reading::is_visible(const RecordHeader& header) const {
    return !context_->time.has_expired(header) && !condemned_->contains(header.info.id, header.origin) &&
           !context_->time.is_leftover(header);
}

std::unique_ptr<ReadQueue> Reading::open_queue() {
    return std::make_unique<Queue>(*this);
}

void Reading::conclude(const Record& record, const std::optional<Error>& error) {
    const RecordHeader& header = record.header();
    std::optional<Error> harmless;
    attempt(harmless, [&] {
        if (!error) {
            layouts_->touch(header.info.id, record.folder(), header.kind == RecordKind::block);
        } else if (error->code() == ErrorCode::damaged) {
            // A block also fails its checksum if its space was reused after it was opened, which is not
            // damage.
            const Lookup current = layouts_->find(header.info.id, record.folder(), Fetch::header);
            if (current.outcome == Lookup::Outcome::damaged) {
                condemned_->add(header.info.id, std::nullopt, Condemned::Cause::damage);
            } else if (current.is_found() && current.record.header.origin == header.origin) {
                condemned_->add(header.info.id, header.origin, Condemned::Cause::damage);
            }
        }
    });
}

}  // namespace datacache::disk
