#include "study.hpp"

#include <optional>
#include <stdexcept>

namespace viewer {
namespace {

dicom::Stack first_stack_in(const std::filesystem::path& files, datacache::DataCache& cache) {
    const dicom::Catalog catalog = dicom::open_series({&files, 1}, cache);
    if (catalog.series.empty()) {
        throw std::runtime_error{catalog.failures.empty() ? "there is no image in " + files.string()
                                                          : catalog.failures.front().path.string() + ": " +
                                                                catalog.failures.front().cause};
    }
    return dicom::stacks_of(catalog.series.front()).front();
}

/// A failure spoils one image, and not the viewer.
SharedImage try_to_draw(std::size_t index, const std::function<dicom::Picture()>& draw) {
    try {
        return std::make_shared<Image>(Image{.index = index, .picture = draw()});
    } catch (const std::exception& error) {
        return std::make_shared<Image>(Image{.index = index, .failure = error.what()});
    }
}

}  // namespace

Study::Study(const std::filesystem::path& files, const datacache::Options& options,
             const std::function<void()>& repaint)
    : repaint_{repaint},
      cache_{options},
      stack_{first_stack_in(files, cache_)},
      geometry_{dicom::volume_geometry_of(stack_)},
      cursor_{cache_,
              counted(dicom::frames_of(stack_)),
              {.on_ready = [repaint](std::size_t) { repaint(); }, .loops = true}},
      wanted_{shape()[0] / 2, shape()[1] / 2, shape()[2] / 2} {
    cursor_.seek(wanted_[0]);
    drawer_ = std::jthread{[this](const std::stop_token& stop) { draw_planes(stop); }};
}

datacache::Sequence Study::counted(datacache::Sequence frames) {
    frames.load = [this, load = frames.load](datacache::DataCache& cache, std::size_t index) {
        ++decoded_;
        return load(cache, index);
    };
    return frames;
}

// The user's thread

void Study::seek(std::size_t pane, std::size_t index) {
    if (pane == 0) {
        cursor_.seek(index);
        return;
    }
    const std::lock_guard lock{mutex_};
    wanted_[pane] = index;
    moved_.notify_one();
}

SharedImage Study::image(std::size_t pane) {
    if (pane != 0) {
        const std::lock_guard lock{mutex_};
        return planes_[pane];
    }

    // Until the wanted slice arrives, the last one stays on the screen.
    const std::size_t index = cursor_.position();
    if (slice_ && slice_->index == index && slice_->failure.empty()) {
        return slice_;
    }
    if (const datacache::AnyRef frame = cursor_.try_get(index)) {
        slice_ = try_to_draw(index, [&] { return dicom::draw(frame); });
    } else if (const std::optional<datacache::Error> error = cursor_.failure(index)) {
        slice_ = std::make_shared<Image>(Image{.index = index, .failure = error->what()});
    }
    return slice_;
}

Position Study::shape() const {
    return {stack_.frames.size(), geometry_.frame.rows, geometry_.frame.columns};
}

dicom::AnatomicalPlane Study::plane_of(std::size_t pane) const {
    using enum dicom::AnatomicalPlane;
    return geometry_.axis_of(axial) == pane ? axial : geometry_.axis_of(coronal) == pane ? coronal : sagittal;
}

// The thread that may wait

void Study::draw_planes(const std::stop_token& stop) {
    const auto report = [this](std::size_t done, std::size_t total) {
        progress_ = static_cast<double>(done) / static_cast<double>(total);
        repaint_();
    };

    // With `keep_frames` the volume and the cursor share their slices, so that each is decoded once.
    std::optional<dicom::Volume> volume;
    const auto draw = [&](std::size_t pane, std::size_t index) {
        if (!volume) {
            volume =
                dicom::volume_of(cache_, stack_, {.keep_frames = true, .stop = stop, .on_progress = report});
            decoded_ += volume->decoded();
        }
        return stop.stop_requested() ? dicom::Picture{} : dicom::draw_plane(*volume, plane_of(pane), index);
    };

    // Only the latest wish is drawn, so a fast wheel builds no backlog.
    const auto is_behind = [this](std::size_t pane) {
        return !planes_[pane] || planes_[pane]->index != wanted_[pane];
    };
    std::unique_lock lock{mutex_};
    while (moved_.wait(lock, stop, [&] { return is_behind(1) || is_behind(2); }) && !stop.stop_requested()) {
        const std::size_t pane = is_behind(1) ? 1 : 2;
        const std::size_t index = wanted_[pane];
        lock.unlock();
        const SharedImage drawn = try_to_draw(index, [&] { return draw(pane, index); });
        lock.lock();
        planes_[pane] = drawn;
        repaint_();
    }
}

}  // namespace viewer
