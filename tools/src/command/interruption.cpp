#include "tools/src/command/interruption.hpp"

#include <pthread.h>

#include <csignal>

namespace datacache::tools {

Interruption::Interruption() {
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);

    watcher_ = std::thread{[this, signals] {
        int number = 0;
        sigwait(&signals, &number);
        source_.request_stop();
    }};
}

Interruption::~Interruption() {
    if (watcher_.joinable()) {
        pthread_kill(watcher_.native_handle(), SIGINT);
        watcher_.join();
    }
}

}  // namespace datacache::tools
