#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include <datacache/datacache.hpp>

#include "tools/src/console/frames.hpp"

// What a cache knows of its studies, from its records of files and its DICOMweb listings. None of the
// attributes that are read names the patient. In a build without datacache::dicom, it knows nothing.

namespace datacache::web {

struct StudySummary {
    std::string modality{};     ///< Such as "CT, PT".
    std::string description{};  ///< The study's, or else its first series', or else the body part.
    std::string body_part{};
    std::string date{};  ///< YYYY-MM-DD
};

using GroupNames = std::set<std::string, std::less<>>;

/// For those of the groups of which a file or an instance is known. `listed` are searched for listings too.
[[nodiscard]] std::map<std::string, StudySummary> summarize_studies(DataCache& cache,
                                                                    const GroupNames& groups,
                                                                    const GroupNames& listed);

struct Slice {
    CacheId id;
    std::optional<std::int32_t> instance_number{};
    std::optional<std::uint64_t> frame_number{};  ///< From 1, in an instance that has several.
    std::optional<double> position_mm{};          ///< Along the stack's normal.
};

/// A series, or one orientation, echo or time point of it.
struct SliceStack {
    std::optional<std::int32_t> series_number{};
    std::string modality{};
    std::string description{};
    std::size_t part = 0;  ///< From 1, if its series has several stacks.
    FrameShape shape{};
    std::size_t known_slices = 0;  ///< With those that the cache lacks.
    std::vector<Slice> slices{};   ///< Those that the cache has, in order. Never empty.
};

inline constexpr std::uint64_t max_study_slices = 50'000;

struct StudyStacks {
    std::vector<SliceStack> stacks{};  ///< By series number.
    bool is_whole = true;              ///< False if instances were left out, for `max_study_slices`.
};

/// If nothing describes the group's frames, they make one stack, in the order of their ids.
[[nodiscard]] StudyStacks stacks_of_study(DataCache& cache, const std::string& group);

}  // namespace datacache::web
