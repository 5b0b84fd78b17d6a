#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

#include "bindings/c/src/status.hpp"

namespace datacache::c {

/// Gives values integer handles that can be checked: a kind, a slot's index and the slot's generation.
///
/// It takes no lock, so that a memory hit takes none from C either. Slots are never freed or moved, which
/// makes even a wild handle safe to look up, and leaves nothing to destroy while threads run on at exit.
template <class T>
class HandleTable {
    struct Slot;

public:
    /// Keeps a value alive during one call, even if another thread releases its handle meanwhile.
    class Loan {
    public:
        Loan(const Loan&) = delete;
        Loan& operator=(const Loan&) = delete;

        ~Loan() {
            const std::uint64_t state = slot_.state.fetch_sub(1) - 1;
            if ((state & (live | loans)) == 0) {
                table_.recycle(slot_);
            }
        }

        T& operator*() const noexcept { return *slot_.value; }
        T* operator->() const noexcept { return &*slot_.value; }

        /// Ends the handle; the value goes with its last loan. Of several racing calls, all but one throw.
        void release() const {
            if ((slot_.state.fetch_and(~live) & live) == 0) {
                table_.refuse("was already released");
            }
        }

    private:
        friend HandleTable;
        Loan(HandleTable& table, Slot& slot) noexcept : table_{table}, slot_{slot} {}

        HandleTable& table_;
        Slot& slot_;
    };

    /// `kind` is not 0, and tells this table's handles from those of others.
    constexpr HandleTable(std::uint8_t kind, const char* name) noexcept : kind_{kind}, name_{name} {}

    [[nodiscard]] std::uint64_t insert(T value) {
        Slot& slot = take_slot();
        slot.value.emplace(std::move(value));
        const std::uint64_t generation = slot.state.fetch_or(live) >> 32U;
        return (std::uint64_t{kind_} << 56U) | (generation << index_bits) | slot.index;
    }

    /// Throws StatusError (bad handle) unless the handle is live.
    [[nodiscard]] Loan borrow(std::uint64_t handle) { return lend(handle, loans); }

    /// As `borrow`, and throws if the value is on loan already.
    [[nodiscard]] Loan borrow_alone(std::uint64_t handle) { return lend(handle, 1); }

private:
    static constexpr unsigned index_bits = 24;
    static constexpr unsigned first_chunk_bits = 4;
    static constexpr std::uint32_t max_slots = (1U << index_bits) - (1U << first_chunk_bits);
    static constexpr std::uint32_t no_slot = UINT32_MAX;

    // A slot's state, and the head of the free list, keep a count in their upper half.
    static constexpr std::uint64_t upper_one = std::uint64_t{1} << 32U;
    static constexpr std::uint64_t live = upper_one >> 1U;
    static constexpr std::uint64_t loans = live - 1;

    struct Slot {
        std::atomic<std::uint64_t> state{0};  ///< The generation, `live`, and the number of loans.
        std::atomic<std::uint32_t> next_free{no_slot};
        std::uint32_t index = 0;
        std::optional<T> value;
    };

    /// Each chunk is twice the size of the one before.
    struct Place {
        explicit Place(std::uint32_t index) noexcept
            : chunk_size{std::bit_floor(index + (1U << first_chunk_bits))},
              chunk{static_cast<unsigned>(std::countr_zero(chunk_size)) - first_chunk_bits},
              offset{index + (1U << first_chunk_bits) - chunk_size} {}

        std::uint32_t chunk_size;
        std::uint32_t chunk;
        std::uint32_t offset;
    };

    [[noreturn]] void refuse(const char* fault) const {
        throw StatusError{DATACACHE_ERROR_BAD_HANDLE, std::string{"the "} + name_ + " handle " + fault};
    }

    [[nodiscard]] Slot* find(std::uint32_t index) const noexcept {
        if (index >= max_slots) {
            return nullptr;
        }
        const Place place{index};
        Slot* const chunk = chunks_[place.chunk].load();
        return chunk != nullptr ? chunk + place.offset : nullptr;
    }

    Loan lend(std::uint64_t handle, std::uint64_t max_loans) {
        const auto index = static_cast<std::uint32_t>(handle & ((1U << index_bits) - 1));
        const auto generation = static_cast<std::uint32_t>(handle >> index_bits);
        Slot* const slot = handle >> 56U == kind_ ? find(index) : nullptr;
        if (slot == nullptr) {
            refuse(handle == 0 ? "is null" : "is of another kind, or did not come from this library");
        }

        std::uint64_t state = slot->state.load();
        do {
            if (state >> 32U != generation || (state & live) == 0) {
                refuse("was already released");
            }
            if ((state & loans) >= max_loans) {
                refuse("is in use by another call");
            }
        } while (!slot->state.compare_exchange_weak(state, state + 1));
        return Loan{*this, *slot};
    }

    Slot& take_slot() {
        std::uint64_t head = free_.load();
        while (Slot* const slot = find(static_cast<std::uint32_t>(head))) {
            if (free_.compare_exchange_weak(head, next_head(head, slot->next_free))) {
                return *slot;
            }
        }
        return new_slot();
    }

    Slot& new_slot() {
        std::uint32_t index = slot_count_.load();
        do {
            if (index == max_slots) {
                throw Error{ErrorCode::too_large, std::string{"too many "} + name_ + " handles are in use"};
            }
        } while (!slot_count_.compare_exchange_weak(index, index + 1));

        if (find(index) == nullptr) {
            const Place place{index};
            auto* const chunk = new Slot[place.chunk_size];
            Slot* none = nullptr;
            if (!chunks_[place.chunk].compare_exchange_strong(none, chunk)) {
                delete[] chunk;
            }
        }

        Slot& slot = *find(index);
        slot.index = index;
        return slot;
    }

    void recycle(Slot& slot) noexcept {
        slot.value.reset();
        if (slot.state.fetch_add(upper_one) >> 32U == UINT32_MAX) {
            return;  // Its generations are used up, and another would repeat a handle.
        }

        std::uint64_t head = free_.load();
        do {
            slot.next_free = static_cast<std::uint32_t>(head);
        } while (!free_.compare_exchange_weak(head, next_head(head, slot.index)));
    }

    /// Counts each change, so that a head which was taken and put back does not pass for the same one.
    static std::uint64_t next_head(std::uint64_t head, std::uint32_t index) noexcept {
        return ((head & ~(upper_one - 1)) + upper_one) | index;
    }

    std::uint8_t kind_;
    const char* name_;
    std::array<std::atomic<Slot*>, index_bits - first_chunk_bits> chunks_{};
    std::atomic<std::uint32_t> slot_count_{0};
    std::atomic<std::uint64_t> free_{no_slot};
};

}  // namespace datacache::c
