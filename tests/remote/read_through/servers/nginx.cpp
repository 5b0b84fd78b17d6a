#include "tests/remote/read_through/servers/nginx.hpp"

#include <utime.h>

#include <sstream>
#include <utility>

namespace datacache::testing {

Nginx::Nginx(std::string_view directives, Scheme scheme) : scheme_{scheme} {
    std::string listen = "listen 127.0.0.1:" + std::to_string(port_.number());
    if (scheme == Scheme::https) {
        Program{folder_.path(),
                {"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                 "-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem", "-out",
                 certificate()}}
            .await_success();
        listen += " ssl; ssl_certificate certificate.pem; ssl_certificate_key key.pem";
    }

    // One process, which stays the test's user, and so can read its folder.
    std::ostringstream configuration;
    configuration << "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\n"
                  << "http {\n"
                  << "client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;\n"
                  << "uwsgi_temp_path uwsgi; scgi_temp_path scgi; access_log off; log_not_found off;\n"
                  << "log_format brief '$request_method $request_uri $status';\n"
                  << "types { text/plain txt; image/png png; } default_type application/octet-stream;\n"
                  << "server { listen 127.0.0.1:" << marker_port_.number() << "; return 204; }\n"
                  << "server { " << listen << "; root files; access_log access.log brief;\n"
                  << "dav_methods PUT DELETE; create_full_put_path on; client_max_body_size 0;\n"
                  << directives << "\n} }\n";
    write_whole_file(folder_.path() / "nginx.conf", configuration.str());
    std::filesystem::create_directory(folder_.path() / "files");
    start();
}

std::string Nginx::url(std::string_view path) const {
    return port_.url(path, scheme_ == Scheme::https ? "https" : "http");
}

std::filesystem::path Nginx::file(std::string_view path) const {
    return folder_.path() / "files" / path.substr(1);
}

void Nginx::publish(std::string_view path, std::string_view content) {
    write_whole_file(file(path), content);
    ++date_;
    const utimbuf times{date_, date_};
    ::utime(file(path).c_str(), &times);
}

std::vector<std::string> Nginx::take_requests() {
    // nginx logs a request after it answers, but before it turns to another.
    static_cast<void>(marker_port_.ask("GET", "/"));

    const std::string log = read_whole_file(folder_.path() / "access.log");
    std::istringstream lines{log.substr(std::exchange(taken_, log.size()))};
    std::vector<std::string> requests;
    for (std::string line; std::getline(lines, line);) {
        if (!line.starts_with("HEAD ")) {
            requests.push_back(line);
        }
    }
    return requests;
}

void Nginx::start() {
    program_.emplace(folder_.path(),
                     std::vector<std::string>{"nginx", "-p", folder_.path(), "-c", "nginx.conf"});
    program_->await_listening(port_);
}

}  // namespace datacache::testing
