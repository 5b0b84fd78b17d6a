#pragma once

#include <unistd.h>

#include <cerrno>
#include <utility>

namespace datacache::platform {

/// Owns a file descriptor; false if it holds none.
class Descriptor {
public:
    Descriptor() noexcept = default;
    explicit Descriptor(int number) noexcept : number_{number} {}
    Descriptor(Descriptor&& other) noexcept : number_{other.release()} {}

    Descriptor& operator=(Descriptor&& other) noexcept {
        const Descriptor previous{std::exchange(number_, other.release())};
        return *this;
    }

    /// Leaves errno alone, so that a failure can be reported after its descriptors have closed.
    ~Descriptor() {
        if (number_ >= 0) {
            const int saved = errno;
            ::close(number_);
            errno = saved;
        }
    }

    explicit operator bool() const noexcept { return number_ >= 0; }
    [[nodiscard]] int get() const noexcept { return number_; }
    int release() noexcept { return std::exchange(number_, -1); }

private:
    int number_ = -1;
};

/// Makes a system call again for as long as signals interrupt it.
template <class Call>
auto uninterrupted(Call call) {
    auto result = call();
    while (result < 0 && errno == EINTR) {
        result = call();
    }
    return result;
}

}  // namespace datacache::platform
