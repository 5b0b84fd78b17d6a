#pragma once

#include <span>
#include <vector>

#include "dicom/internal/description.hpp"

// Sorts the frames of a series into stacks. Exported for DICOMweb.
//
// Where nothing in two instances decides between them, they keep the order in which they are given.

namespace datacache::dicom {

struct FrameIndex {
    std::size_t instance = 0;
    std::size_t frame = 0;
};

struct IndexedStack {
    std::vector<FrameIndex> frames;
    StackInfo info;
};

[[nodiscard]] DATACACHE_API std::vector<IndexedStack> find_stacks(
    std::span<const Description* const> instances);

/// The indices of instances that have frames, in the order in which the stacks first use them. If a frame has
/// no plane, they go by InstanceNumber first.
[[nodiscard]] DATACACHE_API std::vector<std::size_t> order_instances(
    std::span<const Description* const> instances);

}  // namespace datacache::dicom
