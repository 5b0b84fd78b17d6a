#include "tests/tools/console/client.hpp"

#include <arpa/inet.h>
#include <sys/socket.h>

#include <array>
#include <sstream>
#include <stdexcept>

#include <nlohmann/json.hpp>

namespace datacache::testing {
namespace {

HttpAnswer parse_answer(const std::string& text) {
    const std::size_t head_end = text.find("\r\n\r\n");
    if (head_end == std::string::npos) {
        throw std::runtime_error{"the console's answer is not HTTP: " + text};
    }

    HttpAnswer answer{.status = std::stoi(text.substr(text.find(' '), 4)), .body = text.substr(head_end + 4)};
    std::istringstream lines{text.substr(0, head_end + 2)};
    for (std::string line; std::getline(lines, line);) {
        line.pop_back();
        if (const std::size_t colon = line.find(": "); colon != std::string::npos) {
            answer.headers[line.substr(0, colon)] = line.substr(colon + 2);
        }
    }
    return answer;
}

}  // namespace

std::string HttpAnswer::at(const std::string& pointer) const {
    const nlohmann::json value = nlohmann::json::parse(body).at(nlohmann::json::json_pointer{pointer});
    return value.is_string() ? value.get<std::string>() : value.dump();
}

platform::Descriptor connect_to_loopback(std::uint16_t port) {
    platform::Descriptor socket{::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
    sockaddr_in peer{.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {}, .sin_zero = {}};
    ::inet_pton(AF_INET, "127.0.0.1", &peer.sin_addr);
    if (::connect(socket.get(), reinterpret_cast<const sockaddr*>(&peer), sizeof peer) != 0) {
        return {};
    }
    return socket;
}

HttpAnswer ask(const Console& console, const std::string& method, const std::string& path, HeaderMap headers,
               const std::string& body) {
    headers.try_emplace("Host", "127.0.0.1:" + std::to_string(console.port()));
    headers.try_emplace("Authorization", "Bearer " + console.token());
    headers.try_emplace("Content-Length", body.empty() ? "" : std::to_string(body.size()));

    std::string request = method + " " + path + " HTTP/1.1\r\n";
    for (const auto& [name, value] : headers) {
        if (!value.empty()) {
            request.append(name).append(": ").append(value).append("\r\n");
        }
    }
    request.append("\r\n").append(body);

    const platform::Descriptor socket = connect_to_loopback(console.port());
    if (::send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) < 0) {
        throw std::runtime_error{"the console took no request"};
    }

    std::string text;
    std::array<char, 16384> block{};
    for (ssize_t size = 0; (size = ::recv(socket.get(), block.data(), block.size(), 0)) > 0;) {
        text.append(block.data(), static_cast<std::size_t>(size));
    }
    return parse_answer(text);
}

}  // namespace datacache::testing
