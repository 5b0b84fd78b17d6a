#include <datacache/clock.hpp>

#include <ctime>

namespace datacache {
namespace {

class SystemClock final : public Clock {
public:
    [[nodiscard]] std::chrono::milliseconds steady() const noexcept override {
        // std::chrono::steady_clock stands still while the machine is suspended.
        timespec now{};
        ::clock_gettime(CLOCK_BOOTTIME, &now);
        return std::chrono::seconds{now.tv_sec} + std::chrono::milliseconds{now.tv_nsec / 1'000'000};
    }

    [[nodiscard]] WallTime wall() const noexcept override {
        return std::chrono::floor<std::chrono::milliseconds>(std::chrono::system_clock::now());
    }
};

}  // namespace

std::shared_ptr<Clock> system_clock() {
    return std::make_shared<SystemClock>();
}

}  // namespace datacache
