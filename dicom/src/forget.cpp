// Finds what a cache knows of a study outside the study's own group.

#include <algorithm>

#include <datacache/dicom.hpp>

#include "dicom/src/file_record.hpp"

namespace datacache::dicom {
namespace {

constexpr std::size_t reply_piece_bytes = 64 << 10;

/// Whether `text` has the UID, other than as the start of a longer one. The end of the text counts as the
/// end of a UID only if `is_all`.
bool has_uid(std::string_view text, std::string_view uid, bool is_all) noexcept {
    for (std::size_t at = text.find(uid); at != std::string_view::npos; at = text.find(uid, at + 1)) {
        const std::string_view after = text.substr(at + uid.size(), 1);
        if (after.empty() ? is_all : after.find_first_of("0123456789.") == std::string_view::npos) {
            return true;
        }
    }
    return false;
}

/// What is fetched from a server, and is of no one study, has the server's URL as its group, and its own URL
/// as its item.
bool is_server_group(std::string_view group) noexcept {
    return group.find("://") != std::string_view::npos;
}

bool is_search_url(std::string_view url) noexcept {
    const std::string_view path = url.substr(0, url.find_first_of("?#"));
    return path.ends_with("/studies") || path.ends_with("/series") || path.ends_with("/instances");
}

/// A reply can be larger than the budget, so it is read in pieces that overlap by a UID.
bool reply_has_uid(DataCache& cache, const CacheId& id, std::string_view uid) {
    try {
        StreamReader reader = cache.open_reader(id);
        std::string piece;
        for (std::uint64_t offset = 0; reader && offset < reader.size(); offset += reply_piece_bytes) {
            const std::uint64_t left = reader.size() - offset;
            piece.resize(
                static_cast<std::size_t>(std::min<std::uint64_t>(left, reply_piece_bytes + uid.size())));
            reader.read(offset, std::as_writable_bytes(std::span{piece}));
            if (has_uid(piece, uid, piece.size() == left)) {
                return true;
            }
        }
        return false;
    } catch (const Error&) {
        return true;  // What cannot be read may still name the patient.
    }
}

bool mentions_study(DataCache& cache, const CacheId& id, std::string_view uid) {
    if (is_search_url(id.item())) {
        return has_uid(id.item(), uid, true) || reply_has_uid(cache, id, uid);
    }
    return has_uid(id.item(), std::string{"/studies/"}.append(uid), true);
}

}  // namespace

std::uint64_t forget_study(DataCache& cache, std::string_view study_uid) {
    if (study_uid.empty()) {
        throw Error{ErrorCode::invalid_argument, "the UID of the study to forget is empty"};
    }

    std::uint64_t removed = cache.items(study_uid).size();
    cache.forget_group(study_uid);
    removed += remove_file_records(cache, study_uid);

    // A group is not listed if all of it has expired, but `forget_group` has deleted those.
    std::vector<std::string> searched{std::string{file_record_group}};
    for (std::string& group : cache.groups()) {
        if (!is_server_group(group)) {
            continue;
        }
        for (const CacheId& id : cache.items(group)) {
            removed += mentions_study(cache, id, study_uid) && cache.remove(id) ? 1U : 0U;
        }
        searched.push_back(std::move(group));
    }

    // Even where nothing was removed, an older reply or record that was replaced may have had the study.
    cache.purge(searched);
    return removed;
}

}  // namespace datacache::dicom
