// The viewer's whole use of the cache. docs/viewer.md walks through it.

#pragma once

#include <array>
#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <thread>

#include <datacache/dicom_volume.hpp>

namespace viewer {

namespace dicom = datacache::dicom;

/// A slice, a row and a column. Pane n shows the plane across axis n, so pane 0 shows the slices.
using Position = std::array<std::size_t, 3>;

/// What a pane shows: a picture, or the reason why there is none.
struct Image {
    std::size_t index = 0;
    dicom::Picture picture{};
    std::string failure{};
};
using SharedImage = std::shared_ptr<const Image>;

/// The first stack of some DICOM files. Only the constructor and the destructor wait for the cache.
class Study {
public:
    /// `repaint` is called on other threads, whenever there is something new to show.
    Study(const std::filesystem::path& files, const datacache::Options& options,
          const std::function<void()>& repaint);

    [[nodiscard]] const dicom::VolumeGeometry& geometry() const { return geometry_; }
    [[nodiscard]] Position shape() const;
    [[nodiscard]] dicom::AnatomicalPlane plane_of(std::size_t pane) const;

    /// Says what the user wants to see in a pane.
    void seek(std::size_t pane, std::size_t index);

    /// The newest image of a pane, which may lag behind `seek`. It is null before the first.
    [[nodiscard]] SharedImage image(std::size_t pane);

    /// How much of the volume is there, from 0 to 1.
    [[nodiscard]] double progress() const { return progress_; }

    /// How many slices this run has decoded, for the cursor and for the volume.
    [[nodiscard]] std::uint64_t decoded() const { return decoded_; }

private:
    [[nodiscard]] datacache::Sequence counted(datacache::Sequence frames);
    void draw_planes(const std::stop_token& stop);

    std::function<void()> repaint_;
    std::atomic<std::uint64_t> decoded_{0};
    std::atomic<double> progress_{0};
    datacache::DataCache cache_;
    dicom::Stack stack_;
    dicom::VolumeGeometry geometry_;
    datacache::Cursor cursor_;
    SharedImage slice_;

    // The lock is never held across a call to the cache.
    std::mutex mutex_;
    std::condition_variable_any moved_;
    Position wanted_;
    std::array<SharedImage, 3> planes_;

    std::jthread drawer_;  // It comes last, so that it ends before what it uses.
};

}  // namespace viewer
