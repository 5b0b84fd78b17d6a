#include "remote/src/redis/copy_table.hpp"

#include <algorithm>

namespace datacache::redis {
namespace {

/// The coarse clock lags by up to one tick.
constexpr Milliseconds clock_tick{10};

/// A sixty-fourth of the budget, from 16 KiB to 4 MiB.
std::uint64_t default_capacity(const DataCache& cache) {
    return std::clamp<std::uint64_t>(cache.options().memory_limit >> 10, 1 << 10, 256 << 10);
}

std::uint64_t state_of(Standing standing) noexcept {
    return static_cast<std::uint64_t>(standing);
}

}  // namespace

CopyTable::Mark::Mark(CopyTable& table, const CacheId& id) : table_{table}, id_{id} {
    const std::lock_guard lock{table_.mutex_};
    table_.marks_[id] = Standing::current;
}

CopyTable::Mark::~Mark() {
    const std::lock_guard lock{table_.mutex_};
    table_.marks_.erase(id_);
}

void CopyTable::Mark::settle(Version version) {
    const std::lock_guard lock{table_.mutex_};
    const Standing standing = table_.marks_.at(id_);
    table_.write(id_,
                 standing == Standing::current ? static_cast<std::uint64_t>(version) : state_of(standing));
}

CopyTable::CopyTable(DataCache& cache, std::uint64_t capacity)
    : cache_{cache},
      bucket_count_{((capacity != 0 ? capacity : default_capacity(cache)) - 1) / slots_per_bucket + 1},
      words_{cache.alloc<std::uint64_t[]>(bucket_count_ * words_per_bucket)} {
    std::ranges::fill(words_.span(), 0);
}

Version CopyTable::current_version(const CacheId& id) const {
    const std::lock_guard lock{mutex_};
    const std::uint64_t state = state_in(bucket_of(id), id.hash());
    return state >= least_version && is_assured() ? Version{state} : Version::none;
}

Standing CopyTable::standing(const CacheId& id) const {
    const std::lock_guard lock{mutex_};
    const std::uint64_t state = state_in(bucket_of(id), id.hash());
    return state >= least_version ? Standing::current : static_cast<Standing>(state);
}

void CopyTable::set(const CacheId& id, Standing standing) {
    const std::lock_guard lock{mutex_};
    write(id, state_of(standing));
}

std::vector<bool> CopyTable::invalidate(std::span<const CacheId> ids) {
    std::vector<bool> concerns_us;
    concerns_us.reserve(ids.size());
    const std::lock_guard lock{mutex_};
    for (const CacheId& id : ids) {
        const auto mark = marks_.find(id);
        if (mark != marks_.end()) {
            mark->second = Standing::changed;
        }
        const bool is_held = state_in(bucket_of(id), id.hash()) != state_of(Standing::unknown);
        if (is_held) {
            write(id, state_of(Standing::changed));
        }
        concerns_us.push_back(is_held || mark != marks_.end());
    }
    return concerns_us;
}

void CopyTable::invalidate_all(Standing standing) {
    const std::lock_guard lock{mutex_};
    for (auto& [id, marked] : marks_) {
        marked = marked == Standing::changed ? marked : standing;
    }

    // No slot moves, and no copy is replaced, so readers need not be turned back.
    for (std::size_t word = 1; word < words_.size(); word += 2) {
        const std::uint64_t state = load(word);
        if (state >= least_version || state == state_of(Standing::doubted)) {
            store(word, state_of(standing));
        }
    }
}

void CopyTable::assure_for(Milliseconds time) noexcept {
    const std::int64_t now = coarse_nanoseconds();
    assured_until_ = now + std::chrono::nanoseconds{time - clock_tick}.count();
    assured_from_ = now - std::chrono::nanoseconds{clock_tick}.count();
}

void CopyTable::store(std::size_t word, std::uint64_t value) noexcept {
    std::atomic_ref{words_[word]}.store(value, std::memory_order_release);
}

void CopyTable::write(const CacheId& id, std::uint64_t state) noexcept {
    const std::size_t bucket = bucket_of(id);
    const std::size_t first = bucket * words_per_bucket;
    const std::size_t last = first + words_per_bucket - 2;

    // The slot that goes: the id's own, else the first that is free, else the oldest.
    std::size_t vacated = last;
    bool is_present = false;
    for (std::size_t word = last + 2; word > first && !is_present;) {
        word -= 2;
        is_present = load(word) == id.hash();
        if (is_present || load(word + 1) == state_of(Standing::unknown)) {
            vacated = word;
        }
    }

    std::atomic<std::uint32_t>& changes = changes_[bucket % stripe_count];
    ++changes;
    if (state != state_of(Standing::unknown)) {
        for (std::size_t word = vacated + 1; word > first + 1; --word) {
            store(word, load(word - 2));
        }
        store(first, id.hash());
        store(first + 1, state);
    } else if (is_present) {
        store(vacated + 1, state);
    }
    ++changes;
}

}  // namespace datacache::redis
