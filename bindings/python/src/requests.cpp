// Asynchronous requests, whose ends an event loop hears of through a Notifier.

#include "bindings/python/src/module.hpp"
#include "bindings/python/src/notifier.hpp"

namespace datacache::python {
namespace {

using Request = ProcessBound<AnyPending>;

/// Posts `number` when it is ready.
std::unique_ptr<Request> start_request(Cache& cache, py::handle group, py::handle item,
                                       py::handle persistence, SharedNotifier& notifier,
                                       std::uint64_t number) {
    AnyPending pending = cache.get().get_any_async(to_id(group, item, persistence));
    pending.on_done([target = notifier.get(), number] { target->post(number); });
    return std::make_unique<Request>(std::move(pending));
}

}  // namespace

void bind_requests(py::module_& module) {
    py::class_<SharedNotifier>{module, "Notifier"}
        .def(py::init([] { return std::make_unique<SharedNotifier>(std::make_shared<Notifier>()); }))
        .def("fileno", [](SharedNotifier& notifier) { return notifier.get()->descriptor(); })
        .def("take", [](SharedNotifier& notifier) { return to_tuple(notifier.get()->take()); });

    py::class_<Request> type{module, "Request"};
    type.def(py::init(&start_request));
    type.def("cancel", [](Request& request) { request.get().cancel(); });
    type.def("collect", [](Request& request, bool for_user) {
        AnyPending& pending = request.get();
        return to_view(interruptibly([&] { return pending.get(); }), for_user);
    });
}

}  // namespace datacache::python
