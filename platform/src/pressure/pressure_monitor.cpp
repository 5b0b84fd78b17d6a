// The thread that watches memory. With plenty, it reads a few small files a second. When memory is tight it
// reads more often, and a PSI trigger wakes it as soon as tasks begin to stall.

#include <fcntl.h>
#include <linux/magic.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <utility>

#include <datacache/clock.hpp>
#include <datacache/pressure.hpp>

#include "platform/internal/descriptor.hpp"
#include "platform/internal/process.hpp"
#include "platform/src/files/file_error.hpp"
#include "platform/src/pressure/memory_probe.hpp"

namespace datacache {
namespace platform {
namespace {

constexpr int relaxed_interval_ms = 1000;
constexpr int tight_interval_ms = 200;

/// 100 ms of stalls in 2 s, the shortest window that an unprivileged process may have.
constexpr char stall_trigger[] = "some 100000 2000000";

bool is_kernel_file(const Descriptor& file) noexcept {
    struct statfs volume{};
    return ::fstatfs(file.get(), &volume) == 0 &&
           (volume.f_type == PROC_SUPER_MAGIC || volume.f_type == CGROUP2_SUPER_MAGIC);
}

/// Empty if the kernel has no PSI or refuses, which is common.
Descriptor open_stall_trigger(const MemoryProbe& probe) {
    for (const std::string& path : probe.stall_files()) {
        Descriptor file{::open(path.c_str(), O_RDWR | O_NONBLOCK | O_CLOEXEC)};
        if (file && is_kernel_file(file) && ::write(file.get(), stall_trigger, sizeof stall_trigger) > 0) {
            return file;
        }
    }
    return {};
}

/// One run of the monitor, from `start` to `stop`.
class PressureWatch {
public:
    PressureWatch(MemoryProbe probe, std::function<void(Pressure)> on_change)
        : probe_{std::move(probe)}, on_change_{std::move(on_change)}, stop_event_{::eventfd(0, EFD_CLOEXEC)} {
        if (!stop_event_) {
            throw file_error(errno, "watch", "memory pressure");
        }
    }

    void run() noexcept {
        while (!stopping_) {
            try {
                look();
            } catch (...) {
                // Memory is short, or the callback threw. The next look may fare better.
            }
            wait();
        }
    }

    void request_stop() noexcept {
        stopping_ = true;
        ::eventfd_write(stop_event_.get(), 1);
    }

private:
    void look() {
        const std::vector<MemoryReading> readings = probe_.read();
        const Pressure level = judge_.update(readings, clock_->steady());
        if (level != std::exchange(reported_, level)) {
            on_change_(level);
        }

        // Not sooner, since a trigger costs the kernel a thread and is slow to close.
        tight_ = std::any_of(readings.begin(), readings.end(), is_tight);
        if (tight_ && !std::exchange(trigger_tried_, true)) {
            trigger_ = open_stall_trigger(probe_);
        }
    }

    void wait() noexcept {
        std::array<pollfd, 2> events{{{stop_event_.get(), POLLIN, 0}, {trigger_.get(), POLLPRI, 0}}};
        ::poll(events.data(), events.size(), tight_ ? tight_interval_ms : relaxed_interval_ms);
        if ((events[1].revents & (POLLERR | POLLNVAL)) != 0) {
            trigger_ = {};  // Its cgroup is gone.
        }
    }

    const MemoryProbe probe_;
    const std::function<void(Pressure)> on_change_;
    const std::shared_ptr<Clock> clock_ = system_clock();
    const Descriptor stop_event_;
    std::atomic<bool> stopping_{false};

    PressureJudge judge_;
    Pressure reported_ = Pressure::none;
    bool tight_ = false;
    bool trigger_tried_ = false;
    Descriptor trigger_;
};

class PressureMonitor final : public PressureSource {
public:
    explicit PressureMonitor(const std::filesystem::path& root) : probe_{root.string()} {}
    ~PressureMonitor() override { stop(); }

    [[nodiscard]] std::uint64_t memory_limit_bytes() const override { return probe_.limit_bytes(); }

    void start(std::function<void(Pressure)> on_change) override {
        const std::lock_guard lock{mutex_};
        if (watch_) {
            throw Error{ErrorCode::invalid_argument, "a pressure source serves one cache at a time"};
        }

        const auto watch = std::make_shared<PressureWatch>(probe_, std::move(on_change));
        thread_ = start_thread("datacache-watch", [watch] { watch->run(); });
        watch_ = watch;
    }

    void stop() noexcept override {
        std::unique_lock lock{mutex_};
        const std::shared_ptr<PressureWatch> watch = std::move(watch_);
        std::thread thread = std::move(thread_);
        lock.unlock();
        if (!watch) {
            return;
        }

        watch->request_stop();
        if (thread.get_id() == std::this_thread::get_id()) {
            thread.detach();  // Called from `on_change`. The thread shares the watch, and ends on return.
        } else {
            thread.join();
        }
    }

private:
    const MemoryProbe probe_;
    std::mutex mutex_;
    std::shared_ptr<PressureWatch> watch_;
    std::thread thread_;
};

}  // namespace
}  // namespace platform

std::shared_ptr<PressureSource> system_pressure_source(const std::filesystem::path& root) {
    return std::make_shared<platform::PressureMonitor>(root);
}

}  // namespace datacache
