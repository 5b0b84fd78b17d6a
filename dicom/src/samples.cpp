#include "dicom/src/samples.hpp"

#include <algorithm>

#include "dicom/src/source.hpp"

namespace datacache::dicom {

void reverse_bytes(std::span<std::byte> samples, std::size_t width) noexcept {
    for (std::size_t i = 0; i + width <= samples.size(); i += width) {
        std::ranges::reverse(samples.subspan(i, width));
    }
}

void keep_low_bits(std::span<std::byte> frame, ElementType element, unsigned bits) noexcept {
    with_element_type(element, [frame, bits]<class T>(T) {
        if constexpr (std::is_integral_v<T>) {
            if (bits == 0 || bits >= 8 * sizeof(T)) {
                return;
            }
            const auto unused = static_cast<unsigned>(8 * sizeof(T)) - bits;
            for (std::size_t i = 0; i < frame.size() / sizeof(T); ++i) {
                const auto raised = static_cast<T>(load_sample<T>(frame, i) << unused);
                store_sample(frame, i, static_cast<T>(raised >> unused));
            }
        }
    });
}

void change_width(std::span<const std::byte> from, std::size_t from_width, std::span<std::byte> to,
                  std::size_t to_width) {
    const std::size_t shared = std::min(from_width, to_width);
    std::ranges::fill(to, std::byte{});
    for (std::size_t i = 0; i < from.size() / from_width; ++i) {
        const std::span<const std::byte> sample = from.subspan(i * from_width, from_width);
        if (std::ranges::any_of(sample.subspan(shared), [](std::byte byte) { return byte != std::byte{}; })) {
            throw_damaged("the compressed samples are wider than BitsAllocated");
        }
        std::copy_n(sample.begin(), shared, &to[i * to_width]);
    }
}

}  // namespace datacache::dicom
