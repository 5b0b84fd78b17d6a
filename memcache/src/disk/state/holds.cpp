#include "memcache/src/disk/state/holds.hpp"

#include <algorithm>
#include <utility>

namespace datacache::disk {
namespace {

constexpr std::size_t hold_bytes = 64;

std::string kept_file_path(const NumberPair& name) {
    return std::string{kept_path} + '/' + pair_name(name);
}

}  // namespace

void Holds::load() {
    const std::lock_guard loading{loading_mutex_};
    const std::vector<NumberPair> names = read_names();

    const std::lock_guard lock{mutex_};
    for (auto& [hash, hold] : holds_) {
        hold.until_ms = 0;
    }
    for (const auto& [hash, until_ms] : names) {
        Hold& hold = holds_[hash];
        hold.until_ms = std::max(hold.until_ms, static_cast<std::int64_t>(until_ms));
    }
    forget_ended();
}

void Holds::keep(std::uint64_t group_hash, std::int64_t until_ms) {
    follow_others();

    // The date is in the name of an empty file, so keeping takes no data block and replaces no file.
    const std::int64_t now_ms = time_->wall_ms();
    const NumberPair wanted{group_hash, static_cast<std::uint64_t>(until_ms)};
    if (until_ms > now_ms) {
        directory_->changed(version_path);
        directory_->changed(kept_path);
        files_->make_directory(kept_path);
        if (const std::string path = kept_file_path(wanted);
            !files_->status(path) && !files_->open(path, OpenMode::create)) {
            throw platform::missing_file_error("create", files_->root() + '/' + path);
        }
        directory_->settle(kept_path);
    } else if (std::unique_lock lock{mutex_}; !holds_.contains(group_hash)) {
        return;
    }

    for (const NumberPair& name : read_names()) {
        const bool is_replaced = name.first == group_hash && name != wanted;
        if (is_replaced || std::cmp_less_equal(name.second, now_ms)) {
            directory_->changed(kept_path);
            files_->remove_file(kept_file_path(name));
        }
    }
    directory_->settle_if_changed(kept_path);
    load();
}

void Holds::hold(std::uint64_t group_hash) {
    const std::lock_guard lock{mutex_};
    ++holds_[group_hash].tokens;
    forget_ended();
}

void Holds::drop(std::uint64_t group_hash) noexcept {
    const std::lock_guard lock{mutex_};
    --holds_.find(group_hash)->second.tokens;
    forget_ended();
}

bool Holds::ask_others(std::uint64_t group_hash) {
    Sharing* const sharing = directory_->sharing();
    const bool is_held = sharing != nullptr && sharing->is_held_by_another(group_hash);

    const std::lock_guard lock{mutex_};
    if (is_held || holds_.contains(group_hash)) {
        holds_[group_hash].is_anothers = is_held;
        forget_ended();
    }
    return is_held;
}

void Holds::follow_others() {
    if (directory_->sharing() != nullptr) {
        load();
        for (const std::uint64_t hash : all()) {
            ask_others(hash);
        }
    }
}

bool Holds::contains(std::uint64_t group_hash) const noexcept {
    const std::lock_guard lock{mutex_};
    const auto found = holds_.find(group_hash);
    return found != holds_.end() && is_in_force(found->second);
}

std::optional<std::int64_t> Holds::kept_until_ms(std::uint64_t group_hash) const {
    const std::lock_guard lock{mutex_};
    const auto found = holds_.find(group_hash);
    if (found == holds_.end() || !is_in_force({.until_ms = found->second.until_ms})) {
        return std::nullopt;
    }
    return found->second.until_ms;
}

std::vector<std::uint64_t> Holds::all() const {
    const std::lock_guard lock{mutex_};
    std::vector<std::uint64_t> hashes;
    for (const auto& [hash, hold] : holds_) {
        if (is_in_force(hold)) {
            hashes.push_back(hash);
        }
    }
    return hashes;
}

bool Holds::is_in_force(const Hold& hold) const noexcept {
    return hold.tokens != 0 || hold.is_anothers || (hold.until_ms != 0 && hold.until_ms > time_->wall_ms());
}

std::vector<NumberPair> Holds::read_names() const {
    std::vector<NumberPair> names;
    const auto reader = files_->list(kept_path);
    while (const auto entry = reader ? reader->next() : std::nullopt) {
        if (const std::optional<NumberPair> name = parse_pair_name(entry->name)) {
            names.push_back(*name);
        }
    }
    return names;
}

void Holds::forget_ended() noexcept {
    std::erase_if(holds_, [](const auto& hold) {
        return hold.second.tokens == 0 && !hold.second.is_anothers && hold.second.until_ms == 0;
    });
    *gauge_ += holds_.size() * hold_bytes;
    *gauge_ -= std::exchange(charged_bytes_, holds_.size() * hold_bytes);
}

}  // namespace datacache::disk
