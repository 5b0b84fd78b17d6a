#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include <datacache/dicom_volume.hpp>

#include "bindings/python/src/module.hpp"

// DICOM frames, from files or from a server, behind one interface.

namespace datacache::python {

/// The frames of one stack. Thread-safe, and none of it needs the GIL.
class Frames {
public:
    virtual ~Frames() = default;

    [[nodiscard]] virtual std::size_t size() const noexcept = 0;
    [[nodiscard]] virtual dicom::StackInfo stack_info() const noexcept = 0;

    [[nodiscard]] virtual CacheId id(std::size_t index) const = 0;
    [[nodiscard]] virtual AnyRef get(DataCache& cache, std::size_t index) const = 0;
    [[nodiscard]] virtual dicom::FrameGeometry geometry(std::size_t index) const = 0;
    [[nodiscard]] virtual dicom::FrameInfo info(std::size_t index) const = 0;
    [[nodiscard]] virtual std::optional<dicom::Attribute> attribute(std::size_t index,
                                                                    dicom::Tag tag) const = 0;

    /// This must outlive it.
    [[nodiscard]] virtual Sequence sequence() const = 0;

    /// Decodes nothing yet. Nothing for frames that the library makes no volume of.
    [[nodiscard]] virtual std::optional<dicom::Volume> volume(DataCache& cache) const = 0;
};

using FrameStack = ProcessBound<std::shared_ptr<const Frames>>;

/// Gives each series as a list of FrameStacks, how many files were skipped, and the failures.
[[nodiscard]] py::tuple open_dicom_files(Cache& cache, const py::list& paths);

/// Adds the class Dicomweb, whose `list` gives the same, if its component is built.
void bind_dicomweb(py::module_& module);

}  // namespace datacache::python
