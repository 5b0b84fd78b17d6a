#include "memcache/src/disk/upkeep/recount.hpp"

#include <utility>

namespace datacache::disk {
namespace {

constexpr Due::rep rest_for_each_ms_of_counting = 20;

}  // namespace

void Recount::request() {
    const Due now = context_->time.steady();
    if (const std::lock_guard lock{mutex_};
        !context_->read_only || context_->sharing != nullptr || now < resting_until_) {
        return;
    }
    is_requested_ = true;
    context_->wake();
}

bool Recount::step() {
    if (!is_requested_) {
        return false;
    }
    started_ = started_.value_or(context_->time.steady());
    if (persistence_index_ == all_persistences.size()) {
        finish();
        return true;
    }

    const Persistence persistence = all_persistences[persistence_index_];
    if (!reader_) {
        reader_ = context_->files->list(context_->directory.base_path(persistence));
    }
    if (const auto entry = reader_ ? reader_->next() : std::nullopt; !entry) {
        reader_.reset();
        ++persistence_index_;
    } else if (const std::optional<Folder> folder = context_->directory.folder_at(*entry, persistence)) {
        (persistence == Persistence::eternal ? partial_.eternal : partial_.counted) +=
            layouts_->measure_folder(*folder);
    }
    return true;
}

void Recount::finish() {
    static_cast<void>(layouts_->blocked().measure());
    partial_.counted += layouts_->blocked().usage();
    persistence_index_ = 0;

    const Due now = context_->time.steady();
    const std::lock_guard lock{mutex_};
    totals_ = std::exchange(partial_, {});
    resting_until_ = now + rest_for_each_ms_of_counting * (now - *std::exchange(started_, std::nullopt));
    is_requested_ = false;
}

std::optional<Totals> Recount::totals() const {
    const std::lock_guard lock{mutex_};
    return totals_;
}

}  // namespace datacache::disk
