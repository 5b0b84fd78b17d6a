// Preloaded into Orthanc, which has no setting for the address that it listens on, to keep it on loopback.

#define _DEFAULT_SOURCE

#include <netinet/in.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the C library's names are reserved.
int bind(int descriptor, const struct sockaddr* address, socklen_t length) {
    struct sockaddr_in loopback;
    if (address->sa_family == AF_INET && length == sizeof loopback) {
        memcpy(&loopback, address, sizeof loopback);
        loopback.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        address = (const struct sockaddr*)&loopback;
    }
    return (int)syscall(SYS_bind, descriptor, address, length);
}
