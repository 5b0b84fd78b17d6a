#pragma once

#include <exception>
#include <memory>
#include <new>
#include <string>
#include <typeinfo>
#include <utility>

#include <datacache/error.hpp>

namespace datacache::detail {

/// The exception being handled, as an Error. `code` is for one that is not an Error already.
[[nodiscard]] inline Error current_error(ErrorCode code) {
    try {
        throw;
    } catch (const Error& error) {
        return error;
    } catch (const std::bad_alloc&) {
        return Error{ErrorCode::out_of_memory, "the system is out of memory"};
    } catch (const std::exception& error) {
        return Error{code, error.what()};
    } catch (...) {
        return Error{code, "an exception of an unknown type"};
    }
}

[[nodiscard]] inline Error closed_error() {
    return Error{ErrorCode::closed, "the cache is closed"};
}

/// Calls one of the user's callbacks, if it is set, and ignores what it throws. Call it under no lock.
template <class Callback, class... Arguments>
void call_quietly(const Callback& callback, const Arguments&... arguments) noexcept {
    try {
        if (callback) {
            callback(arguments...);
        }
    } catch (...) {
        // There is no caller to throw it to.
    }
}

/// An exception, kept so that other threads can throw it too. Each gets an Error of its own.
class Failure {
public:
    Failure() noexcept = default;

    /// The exception being handled.
    [[nodiscard]] static Failure current() noexcept {
        Failure failure;
        try {
            try {
                throw;
            } catch (const Error& error) {
                if (typeid(error) != typeid(Error)) {
                    throw;
                }
                failure = of(error.code(), error.what());
            }
        } catch (...) {
            failure.other_ = std::current_exception();
        }
        return failure;
    }

    [[nodiscard]] static Failure of(ErrorCode code, const char* message) noexcept {
        Failure failure;
        try {
            failure.error_ = std::make_shared<std::pair<ErrorCode, std::string>>(code, message);
        } catch (...) {
            failure.other_ = std::current_exception();
        }
        return failure;
    }

    /// Does nothing if there was no failure.
    void rethrow() const {
        if (error_) {
            throw Error{error_->first, error_->second};
        }
        if (other_) {
            std::rethrow_exception(other_);
        }
    }

private:
    std::shared_ptr<const std::pair<ErrorCode, std::string>> error_;
    std::exception_ptr other_;
};

}  // namespace datacache::detail
