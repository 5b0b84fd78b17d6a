#include "memcache/src/disk/encryption/encrypted_store.hpp"

#include <array>
#include <atomic>
#include <mutex>
#include <utility>
#include <vector>

#include "memcache/src/disk/encryption/hidden_names.hpp"
#include "memcache/src/disk/format/names.hpp"

namespace datacache::disk {
namespace {

/// The error with the item under the name that the caller knows.
Error with_true_id(const Error& error, const CacheId& hidden, const CacheId& id) {
    std::string message = error.what();
    const std::string hidden_text = to_string(hidden);
    if (const std::size_t at = message.find(hidden_text); at != std::string::npos) {
        message.replace(at, hidden_text.size(), to_string(id));
    }
    return {error.code(), message};
}

class EncryptedWriter final : public RecordWriter {
public:
    EncryptedWriter(Store& store, RecordInfo info, Layout layout, std::span<std::byte> scratch)
        : hidden_{info.id}, id_{info.sealing->true_id} {
        naming_errors([&] { writer_ = store.open_writer(std::move(info), layout, scratch); });
    }

    void append(std::span<const std::byte> bytes) override {
        naming_errors([&] { writer_->append(bytes); });
    }
    void finish(std::string_view metadata) override {
        naming_errors([&] { writer_->finish(metadata); });
    }
    void commit() override {
        naming_errors([&] { writer_->commit(); });
    }

private:
    template <class Step>
    void naming_errors(const Step& step) const {
        try {
            step();
        } catch (const Error& error) {
            throw with_true_id(error, hidden_, id_);
        }
    }

    CacheId hidden_;
    CacheId id_;
    std::unique_ptr<RecordWriter> writer_;
};

/// The hidden names of the groups that were touched lately, so that a hit seldom computes an HMAC.
/// Two groups with one hash would only be touched in each other's place.
class RecentGroups {
public:
    [[nodiscard]] CacheId find(const HiddenNames& names, std::string_view group, Persistence persistence) {
        const std::uint64_t key = hash_group(group) + static_cast<std::uint64_t>(persistence);
        const std::lock_guard lock{mutex_};
        Entry& entry = entries_[static_cast<std::size_t>(key % entries_.size())];
        if (entry.key != key || entry.hidden.group().empty()) {
            entry = {key, names.group_only(group, persistence)};
        }
        return entry.hidden;
    }

private:
    struct Entry {
        std::uint64_t key = 0;
        CacheId hidden{};
    };

    std::mutex mutex_;
    std::array<Entry, 64> entries_{};
};

class EncryptedStore final : public Store {
public:
    EncryptedStore(std::unique_ptr<Store> store, std::shared_ptr<const Cipher> data_key, Layout layout)
        : store_{std::move(store)},
          data_key_{std::move(data_key)},
          writes_blocks_{layout == Layout::blocked} {}

    std::unique_ptr<OpenRecord> open(const CacheId& id) override { return store_->open(names_.id(id)); }

    void expect(const CacheId& id) noexcept override {
        as_hint([&] { store_->expect(names_.id(id)); });
    }

    void list_items(std::string_view group, const std::function<void(const CacheId&)>& visit) override {
        store_->list_items(names_.group(group), visit);
    }

    void write(std::span<WriteRequest> requests) override {
        // The requests are changed in place, since a copy of their metadata would be beyond the budget.
        try {
            for (WriteRequest& request : requests) {
                hide(request.info, request.layout);
            }
            store_->write(requests);
        } catch (...) {
            restore(requests);
            throw;
        }
        restore(requests);
    }

    void erase(std::span<EraseRequest> requests) override {
        std::vector<EraseRequest> hidden;
        hidden.reserve(requests.size());
        for (const EraseRequest& request : requests) {
            hidden.push_back({names_.id(request.id), std::nullopt});
        }
        store_->erase(hidden);
        for (std::size_t i = 0; i < requests.size(); ++i) {
            requests[i].error = std::move(hidden[i].error);
        }
    }

    bool set_priority(const RecordInfo& info) override {
        RecordInfo hidden = info;
        hidden.id = names_.id(info.id);
        return store_->set_priority(hidden);
    }

    Registration hold_group(std::string_view group) override {
        return store_->hold_group(names_.group(group));
    }
    GroupInfo group_info(std::string_view group) override { return store_->group_info(names_.group(group)); }

    void keep_group(std::string_view group, std::chrono::system_clock::time_point until) override {
        store_->keep_group(names_.group(group), until);
    }

    std::uint64_t erase_group(std::string_view group) override {
        return store_->erase_group(names_.group(group));
    }

    std::unique_ptr<RecordWriter> open_writer(RecordInfo info, Layout layout,
                                              std::span<std::byte> scratch) override {
        hide(info, layout);
        return std::make_unique<EncryptedWriter>(*store_, std::move(info), layout, scratch);
    }

    /// Only making room in the blocked file asks when an item was used. All else goes by its group.
    void touch(const CacheId& id) noexcept override {
        as_hint([&] {
            store_->touch(writes_blocks_ ? names_.id(id)
                                         : recent_.find(names_, id.group(), id.persistence()));
        });
    }

    void release_group(std::string_view group) noexcept override {
        as_hint([&] { store_->release_group(recent_.find(names_, group, Persistence::permanent).group()); });
    }

    void purge(std::span<const std::string> groups) override {
        std::vector<std::string> hidden;
        hidden.reserve(groups.size());
        for (const std::string& group : groups) {
            hidden.push_back(names_.group(group));
        }
        store_->purge(hidden);
    }

    // The rest are given no names.

    std::unique_ptr<ReadQueue> open_read_queue() override { return store_->open_read_queue(); }
    void list_groups(const std::function<void(std::string_view)>& visit) override {
        store_->list_groups(visit);
    }
    std::uint64_t verify(const std::function<void(const Damage&)>& report) override {
        return store_->verify(report);
    }
    [[nodiscard]] std::size_t writer_scratch_bytes() const noexcept override {
        return store_->writer_scratch_bytes();
    }
    std::optional<std::chrono::milliseconds> maintain() override { return store_->maintain(); }
    void finish_scan() override { store_->finish_scan(); }
    void sweep() override { store_->sweep(); }
    void request_recount() override { store_->request_recount(); }
    [[nodiscard]] Sharing* sharing() const noexcept override { return store_->sharing(); }
    void follow_others() override { store_->follow_others(); }
    void add_stats(Stats& stats) const override { store_->add_stats(stats); }
    [[nodiscard]] std::size_t memory_bytes() const noexcept override { return store_->memory_bytes(); }
    [[nodiscard]] std::size_t memory_wanted_bytes() const noexcept override {
        return store_->memory_wanted_bytes();
    }
    void set_memory_allowance(std::size_t bytes) override { store_->set_memory_allowance(bytes); }
    void trim() override { store_->trim(); }
    void close() noexcept override { store_->close(); }

private:
    template <class Step>
    static void as_hint(const Step& step) noexcept {
        try {
            step();
        } catch (const std::exception&) {
            // Losing a hint does no harm.
        }
    }

    void hide(RecordInfo& info, Layout layout) {
        const CacheId hidden = names_.id(info.id);
        info.sealing = std::make_shared<const Sealing>(Sealing{data_key_, info.id});
        info.id = hidden;
        if (layout == Layout::blocked) {
            writes_blocks_ = true;
        }
    }

    static void restore(std::span<WriteRequest> requests) {
        for (WriteRequest& request : requests) {
            if (const std::shared_ptr<const Sealing> sealing = std::exchange(request.info.sealing, nullptr)) {
                const CacheId hidden = std::exchange(request.info.id, sealing->true_id);
                if (request.error) {
                    request.error = with_true_id(*request.error, hidden, request.info.id);
                }
            }
        }
    }

    std::unique_ptr<Store> store_;
    std::shared_ptr<const Cipher> data_key_;
    HiddenNames names_{data_key_};
    RecentGroups recent_;
    std::atomic<bool> writes_blocks_;
};

}  // namespace

std::unique_ptr<Store> with_encryption(std::unique_ptr<Store> store, std::shared_ptr<const Cipher> data_key,
                                       Layout layout) {
    return std::make_unique<EncryptedStore>(std::move(store), std::move(data_key), layout);
}

}  // namespace datacache::disk
