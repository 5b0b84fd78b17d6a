// The Store, as a front for its parts.

#include "memcache/src/disk/store.hpp"

#include <utility>

#include "memcache/internal/fork_check.hpp"
#include "memcache/src/disk/encryption/encrypted_store.hpp"
#include "memcache/src/disk/front/parts.hpp"
#include "memcache/src/disk/front/stream_writer.hpp"
#include "memcache/src/disk/front/verify.hpp"
#include "memcache/src/disk/upkeep/purge.hpp"

namespace datacache::disk {
namespace {

/// Upkeep waits for no other cache, since its thread has other work. It tries again after this long.
constexpr std::chrono::milliseconds busy_retry_delay{20};

class DirectoryStore final : public Store {
public:
    DirectoryStore(const Options& options, std::size_t allowance_bytes, std::function<void()> wake)
        : parts_{std::make_shared<Parts>(options, std::move(wake))},
          context_{parts_->context},
          layouts_{parts_->layouts},
          quota_{options.disk_quota},
          first_allowance_{allowance_bytes} {
        set_memory_allowance(allowance_bytes);
    }

    ~DirectoryStore() override { close(); }

    DirectoryStore(const DirectoryStore&) = delete;
    DirectoryStore& operator=(const DirectoryStore&) = delete;

    [[nodiscard]] std::shared_ptr<const Cipher> data_key() const noexcept {
        return context_.key_file.data_key();
    }

    std::unique_ptr<OpenRecord> open(const CacheId& id) override { return parts_->reading.open(id); }
    void expect(const CacheId& id) noexcept override { parts_->reading.expect(id); }
    std::unique_ptr<ReadQueue> open_read_queue() override { return parts_->reading.open_queue(); }

    void list_groups(const std::function<void(std::string_view)>& visit) override {
        parts_->reading.list_groups(visit);
    }

    void list_items(std::string_view group, const std::function<void(const CacheId&)>& visit) override {
        parts_->reading.list_items(group, visit);
    }

    std::uint64_t verify(const std::function<void(const Damage&)>& report) override {
        return verify_records(context_, layouts_, report);
    }

    void write(std::span<WriteRequest> requests) override { parts_->writing.write(requests); }
    void erase(std::span<EraseRequest> requests) override { parts_->writing.erase(requests); }
    bool set_priority(const RecordInfo& info) override {
        const std::unique_ptr<OpenRecord> record = open(info.id);
        return record && record->info().payload_bytes == info.payload_bytes &&
               record->info().metadata == info.metadata &&
               parts_->writing.set_priority(info.id, info.priority);
    }

    std::uint64_t erase_group(std::string_view group) override { return parts_->writing.erase_group(group); }

    std::unique_ptr<RecordWriter> open_writer(RecordInfo info, Layout layout, Bytes scratch) override {
        return open_stream(parts_, std::move(info), layout, scratch);
    }

    [[nodiscard]] std::size_t writer_scratch_bytes() const noexcept override { return stream_scratch_bytes; }

    void touch(const CacheId& id) noexcept override { layouts_.touch(id); }

    void release_group(std::string_view group) noexcept override {
        context_.groups.release(hash_group(group));
    }

    Registration hold_group(std::string_view group) override {
        const std::uint64_t hash = hash_group(group);
        const auto from_others = std::make_shared<Registration>(
            context_.sharing != nullptr ? context_.sharing->hold_group(hash) : Registration{});
        std::function<void()> drop = [parts = std::weak_ptr{parts_}, hash, from_others,
                                      fork = detail::ForkCheck{}] {
            from_others->reset();

            // In a forked child, the hold is still the parent's.
            if (const std::shared_ptr<Parts> open = fork.is_inherited() ? nullptr : parts.lock()) {
                open->context.holds.drop(hash);
                open->context.groups.reconsider_victims();
            }
        };
        context_.holds.hold(hash);
        return Registration{std::move(drop)};
    }

    void keep_group(std::string_view group, std::chrono::system_clock::time_point until) override {
        const auto lock = parts_->writing.begin_change();
        context_.holds.keep(
            hash_group(group),
            std::chrono::duration_cast<std::chrono::milliseconds>(until.time_since_epoch()).count());
        context_.groups.reconsider_victims();
    }

    GroupInfo group_info(std::string_view group) override { return parts_->reading.group_info(group); }

    std::optional<std::chrono::milliseconds> maintain() override {
        const ChangeLock lock = parts_->turns.try_begin();
        if (context_.sharing != nullptr && !context_.has_turn) {
            return busy_retry_delay;
        }

        // Only a change that the caller makes brings back a directory that was deleted.
        if (!context_.read_only && !context_.directory.is_in_place()) {
            return std::nullopt;
        }
        context_.directory.sync_after_crash();
        return layouts_.within_file_limit([&] {
            const std::optional<Due> delay = parts_->upkeep.step();
            return delay != Due::zero() && parts_->recount.step() ? Due::zero() : delay;
        });
    }

    void finish_scan() override {
        // Changes get their turn between steps.
        parts_->turns.read_journal();
        while (!parts_->scanner.is_complete()) {
            const ChangeLock lock = parts_->turns.begin(WriteLock::Order::after_others);
            context_.directory.sync_after_crash();
            parts_->scanner.step();
        }
        const std::lock_guard lock{context_.change_mutex};
        layouts_.update_counts();
    }

    void sweep() override {
        parts_->upkeep.sweep([this] { return parts_->writing.begin_change(WriteLock::Order::after_others); });
    }

    void purge(std::span<const std::string> groups) override {
        // This deletes what has expired, and the files that crashed sessions left.
        sweep();
        const auto begin_step = [this] {
            return parts_->writing.begin_change(WriteLock::Order::after_others);
        };
        purge_dead_records(context_, layouts_, groups, begin_step);
        if (context_.sharing != nullptr) {
            const ChangeLock lock = begin_step();
            context_.sharing->folders.wipe();
        }
    }

    void request_recount() override { parts_->recount.request(); }

    [[nodiscard]] Sharing* sharing() const noexcept override { return context_.sharing; }
    void follow_others() override { parts_->turns.follow_others(); }

    void add_stats(Stats& stats) const override {
        if (context_.sharing != nullptr) {
            parts_->turns.read_journal();
        }
        stats.scan_complete = parts_->scanner.is_complete();
        const Totals totals = parts_->recount.totals().value_or(parts_->sweeper.totals());
        stats.disk_quota = quota_;
        stats.disk_bytes = positive(totals.counted.bytes);
        stats.eternal_bytes = positive(totals.eternal.bytes);
        stats.disk_items = positive(totals.counted.items + totals.eternal.items);
        stats.disk_groups = positive(totals.counted.groups + totals.eternal.groups);
        stats.io = context_.files->engine();
        stats.io_reason = context_.files->engine_reason();
        stats.expired += context_.counters.expired;
        stats.swept += context_.counters.swept;
        stats.damaged += context_.counters.damaged;
    }

    [[nodiscard]] std::size_t memory_bytes() const noexcept override {
        return context_.memory + parts_->reading.held_bytes();
    }

    [[nodiscard]] std::size_t memory_wanted_bytes() const noexcept override {
        return allowance_for(context_.groups.wanted_bytes(), first_allowance_);
    }

    void set_memory_allowance(std::size_t bytes) override {
        const std::lock_guard lock{context_.change_mutex};
        const MemoryPlan plan =
            plan_memory(bytes, context_.groups.wanted_bytes(), context_.data_key() != nullptr);
        context_.groups.set_capacity(plan.group_bytes);
        context_.workspace.resize(plan.workspace_bytes);
        context_.pages.set_capacity(plan.index_cache_bytes);
        layouts_.set_capacity(plan);
        parts_->scanner.set_capacity(plan.expiry_schedule_bytes);
        parts_->reading.set_capacity(plan.held_record_bytes);
    }

    void trim() override {
        context_.pages.clear();
        layouts_.trim();

        // A change that is under way is using the workspace.
        if (const std::unique_lock lock{context_.change_mutex, std::try_to_lock}) {
            context_.workspace.release();
        }
    }

    void close() noexcept override {
        if (std::exchange(is_closed_, true)) {
            return;
        }

        const auto best_effort = [](const auto& step) {
            std::optional<Error> left_for_next_session;
            attempt(left_for_next_session, step);
        };
        best_effort([&] {
            const ChangeLock turn = parts_->turns.try_begin();
            best_effort([&] { parts_->writing.close(); });
            parts_->condemned.erase_all();
        });

        const std::lock_guard lock{context_.change_mutex};
        if (!context_.read_only) {
            best_effort([&] { parts_->upkeep.save_uses(); });
        }
        parts_->turns.close();
        context_.directory.close(layouts_.is_settled());

        best_effort([&] {
            parts_->scanner.stop();
            parts_->sweeper.stop();
            layouts_.forget();
            trim();
        });
    }

private:
    std::shared_ptr<Parts> parts_;
    Context& context_;
    Layouts& layouts_;
    std::uint64_t quota_;
    std::size_t first_allowance_;
    bool is_closed_ = false;
};

}  // namespace

std::unique_ptr<Store> open_store(const Options& options, std::size_t allowance_bytes,
                                  std::function<void()> wake) {
    auto store = std::make_unique<DirectoryStore>(options, allowance_bytes, std::move(wake));
    if (std::shared_ptr<const Cipher> data_key = store->data_key()) {
        return with_encryption(std::move(store), std::move(data_key), options.layout);
    }
    return store;
}

}  // namespace datacache::disk
