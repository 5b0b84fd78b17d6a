#include "memcache/src/disk/log/log_walker.hpp"

namespace datacache::disk {
namespace {

constexpr std::size_t walk_window_bytes = 8 << 10;

}  // namespace

std::optional<LogWalker::Step> LogWalker::next() {
    while (position_ < end_) {
        Step step = take_step();
        position_ += step.bytes;
        follows_small_record_ = step.bytes <= 2 * usual_header_bytes;
        if (step.kind != Step::Kind::live || step.header->kind != RecordKind::run) {
            return step;
        }
    }
    return std::nullopt;
}

bool LogWalker::for_each_live(const RecordVisitor& visit) {
    while (const std::optional<Step> step = next()) {
        if (step->kind == Step::Kind::live && !visit(*step->header, step->bytes)) {
            return false;
        }
    }
    return true;
}

LogWalker::Step LogWalker::take_step() {
    Step step{.position = position_, .header = header_at(position_)};
    if (step.header && record_bytes(*step.header) <= round_up(end_, record_alignment) - position_) {
        step.kind =
            step.header->live && !is_noted(noted_, position_) ? Step::Kind::live : Step::Kind::retired;
        step.bytes = record_bytes(*step.header);
        return step;
    }

    // The search for the next header reads every byte anyway.
    is_sparing_ = false;

    // Damage that was found before has a retired mark, and no header.
    if (!step.header && has_retired_mark(view(position_, sizeof retired_mark))) {
        step.kind = Step::Kind::retired;
    }
    do {
        step.bytes += record_alignment;
    } while (position_ + step.bytes < end_ && !header_at(position_ + step.bytes));
    return step;
}

std::optional<RecordHeader> LogWalker::header_at(std::uint64_t position) {
    const std::size_t length = claimed_header_bytes(view(position, fixed_header_bytes));
    return length == 0 ? std::nullopt : parse_header(view(position, length), position);
}

ConstBytes LogWalker::view(std::uint64_t position, std::size_t bytes) {
    const std::uint64_t wanted_end = std::min(position + bytes, end_);
    if (position < window_start_ || wanted_end > window_start_ + window_.size()) {
        window_start_ = position;
        const std::size_t usual =
            is_sparing_ && !follows_small_record_ ? usual_header_bytes : walk_window_bytes;
        window_.resize(at_most(end_ - position, std::max(bytes, usual)));

        // If the file has been cut short, the rest reads as zeros, which are damage.
        const std::size_t read = file_->read_at(position, window_);
        std::ranges::fill(Bytes{window_}.subspan(read), std::byte{});
    }
    return ConstBytes{window_}.subspan(at_most(position - window_start_, window_.size()));
}

}  // namespace datacache::disk
