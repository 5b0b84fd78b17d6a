#pragma once

#include <algorithm>
#include <functional>
#include <numeric>
#include <vector>

namespace datacache::dicom {

/// Sorts by a key, and keeps the order of values whose keys are equal. Clang warns of a deprecated call in
/// the std::stable_sort of libstdc++ 12.
template <class T, class Key>
void sort_stably(std::vector<T>& values, const Key& key) {
    if (std::ranges::is_sorted(values, {}, key)) {
        return;
    }
    std::vector<std::size_t> order(values.size());
    std::iota(order.begin(), order.end(), std::size_t{0});
    std::ranges::sort(order, {},
                      [&](std::size_t index) { return std::pair{std::invoke(key, values[index]), index}; });

    std::vector<T> sorted;
    sorted.reserve(values.size());
    for (const std::size_t index : order) {
        sorted.push_back(std::move(values[index]));
    }
    values = std::move(sorted);
}

}  // namespace datacache::dicom
