#pragma once

#include <memory>

#include "dicom/src/header.hpp"

namespace datacache::dicom {

struct InflaterSlot;

/// Opens files that are used together. They share the state that lets a deflated file's frames be read in
/// any order, so that its memory does not grow with their number.
class FileOpener {
public:
    /// With no cache, nothing is remembered. Once a stop is requested, reading a file throws Error (closed).
    explicit FileOpener(DataCache* cache, std::stop_token stop = {});

    [[nodiscard]] File open(const std::filesystem::path& path) const;
    [[nodiscard]] File open(std::span<const std::byte> bytes) const;

    [[nodiscard]] static const Description& description_of(const File& file) noexcept;

private:
    DataCache* cache_;
    std::stop_token stop_;
    std::shared_ptr<InflaterSlot> inflater_;
};

}  // namespace datacache::dicom
