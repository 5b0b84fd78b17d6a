// Going through the table's slots in steps, for listings and for changes to a whole group.

#include <algorithm>
#include <utility>

#include "memcache/src/table/table.hpp"

namespace datacache::detail {
namespace {

constexpr std::size_t steps_per_help = 8;

}  // namespace

void Table::walk(Hold& hold, std::optional<std::string_view> group, VisitSlot visit) {
    walk_lists(hold, group ? std::span{&index_.list_of(*group), 1} : index_.group_lists(), group,
               std::move(visit));
}

void Table::walk_lists(Hold& hold, std::span<SlotList> lists, std::optional<std::string_view> group,
                       VisitSlot visit) {
    Walk walk{.group = group, .visit = std::move(visit)};
    walks_.push_back(walk);
    for (SlotList& list : lists) {
        walk.list = &list;
        list.push_front(walk.cursor);
        while (advance(hold, walk)) {
            hold.step();
        }
        walk.cursor.group_hook.unlink();
    }
    if (walk.failure) {
        walk.failure->rethrow();
    }
}

/// Visits the next slot. Returns false at the end of the list, or once a visit has thrown.
bool Table::advance(Hold& hold, Walk& walk) noexcept {
    SlotList& list = *walk.list;
    if (walk.failure || &list.back() == &walk.cursor) {
        return false;
    }

    Slot& slot = *std::next(list.iterator_to(walk.cursor));
    walk.cursor.group_hook.unlink();
    list.insert(std::next(list.iterator_to(slot)), walk.cursor);
    try {
        if (slot.kind != Slot::Kind::cursor && (!walk.group || slot.id.group() == *walk.group)) {
            Contents contents = contents_of(&slot);
            walk.visit(hold, contents);
        }
    } catch (...) {
        walk.failure = Failure::current();
    }
    return true;
}

/// A call on an id may lengthen its list. So it first moves each walk of that list on by more than that, or
/// busy threads could keep a walk from ever reaching the end.
void Table::help_walks(Hold& hold, const CacheId& id) noexcept {
    for (Walk& walk : walks_) {
        for (std::size_t step = 0; walk.list == &index_.list_of(id.group()) && step < steps_per_help;
             ++step) {
            advance(hold, walk);
        }
    }
}

Registration Table::list(std::optional<std::string_view> group, Visit visit) {
    const auto listing = std::make_shared<Listing>(Listing{group, std::move(visit)});
    Registration registration{[this, listing] {
        const Hold hold{*this};
        listing->hook.unlink();
    }};

    Hold hold{*this};
    read_journal(hold);
    require_open();
    listings_.push_back(*listing);
    walk(hold, group, [&](Hold& /*current*/, const Contents& contents) {
        if (contents.item != nullptr) {
            listing->visit(contents.item->id, !has_expired(*contents.item));
        } else if (contents.change != nullptr &&
                   (!contents.change->is_cancelled || contents.change->commit)) {
            listing->visit(contents.change->id, contents.change->commit != nullptr);
        }
    });
    return registration;
}

void Table::for_each_item(std::optional<std::string_view> group,
                          const std::function<void(const Item&)>& visit) {
    Hold hold{*this};
    read_journal(hold);
    require_open();
    walk(hold, group, [&](Hold& /*current*/, const Contents& contents) {
        if (contents.item != nullptr && !has_expired(*contents.item)) {
            visit(*contents.item);
        }
    });
}

}  // namespace datacache::detail
