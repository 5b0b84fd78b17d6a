#include <xxhash.h>

#include <algorithm>

#include <datacache/dicom_volume.hpp>

#include "dicom/src/samples.hpp"
#include "dicom/src/volume/slice_source.hpp"

namespace datacache::dicom {
namespace {

DType dtype_of_samples(ElementType element) {
    return with_element_type(element, []<class T>(T) { return dtype_of<T>(); });
}

/// It is made of the frames' ids, so every copy of the files has the same volume, and a changed file another.
CacheId volume_id_of(const Stack& stack) {
    std::string frames;
    for (const StackFrame& frame : stack.frames) {
        frames.append(frame.id().item()).push_back(' ');
    }
    XXH128_canonical_t digest{};
    XXH128_canonicalFromHash(&digest, XXH3_128bits(frames.data(), frames.size()));

    constexpr std::string_view digits = "0123456789abcdef";
    std::string item = "volume-";
    for (const std::size_t byte : digest.digest) {
        item += {digits[byte / 16], digits[byte % 16]};
    }
    return {stack.frames.front().id().group(), item};
}

}  // namespace

Volume::Volume(const ChunkedArray& array, VolumeGeometry geometry, std::shared_ptr<const SliceSource> source)
    : ChunkedArray{array},
      geometry_{std::make_shared<const VolumeGeometry>(std::move(geometry))},
      source_{std::move(source)} {}

const Stack& Volume::stack() const noexcept {
    return source_->stack();
}

std::uint64_t Volume::decoded() const noexcept {
    return source_->decoded();
}

Volume volume_of(DataCache& cache, const Stack& stack, const VolumeOptions& options) {
    VolumeGeometry geometry = volume_geometry_of(stack);
    const FrameGeometry& frame = geometry.frame;
    const std::size_t slices = stack.frames.size();
    ChunkedArrayOptions layout{.dtype = dtype_of_samples(frame.element),
                               .shape = {slices, frame.rows, frame.columns},
                               .metadata = "dicom-volume/1"};
    if (frame.samples > 1) {
        layout.shape.push_back(frame.samples);
    }
    ChunkedArray::Shape one_slice = layout.shape;
    one_slice.front() = 1;

    const auto source = std::make_shared<SliceSource>(cache, stack, options.keep_frames);
    const ChunkedArray array = ChunkedArray::from_source(
        cache, volume_id_of(stack), layout,
        {std::bind_front(&SliceSource::load, source), std::move(one_slice), source->working_bytes()});

    if (!options.lazy) {
        array.load_all(options.stop, [&](std::uint64_t slabs, std::uint64_t) {
            const std::uint64_t done = std::min<std::uint64_t>(slabs * array.chunk_shape().front(), slices);
            if (options.on_progress) {
                options.on_progress(static_cast<std::size_t>(done), slices);
            }
        });
    }
    return Volume{array, std::move(geometry), source};
}

Volume volume_of(DataCache& cache, const Series& series, const VolumeOptions& options) {
    const std::vector<Stack> stacks = stacks_of(series);
    return volume_of(cache, stacks.empty() ? Stack{} : stacks.front(), options);
}

}  // namespace datacache::dicom
