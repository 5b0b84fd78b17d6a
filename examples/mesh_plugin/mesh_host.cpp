// Stores a mesh through the plug-in, reopens the cache, and reads the mesh back.

#include <iostream>
#include <utility>

#include <datacache/datacache.hpp>
#include <datacache/plugin.hpp>

#include "mesh.hpp"

namespace {

void store(const char* plugin, const char* directory) {
    datacache::DataCache cache{{.directory = directory}};
    datacache::load_plugin(cache, plugin);

    datacache::Owned<Mesh> mesh = cache.alloc<Mesh>();
    mesh->vertices = {{0, 0, 0}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    mesh->triangles = {{0, 2, 1}, {0, 1, 3}, {0, 3, 2}, {1, 2, 3}};
    cache.add_persistent({"shapes", "tetrahedron"}, std::move(mesh));
    cache.close();
}

datacache::Ref<Mesh> load(const char* plugin, const char* directory) {
    datacache::DataCache cache{{.directory = directory}};
    datacache::load_plugin(cache, plugin);

    // The Ref outlives the cache, and keeps the plug-in loaded.
    return cache.get<Mesh>({"shapes", "tetrahedron"});
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 3) {
        std::cerr << "usage: mesh_host PLUGIN CACHE_DIRECTORY\n";
        return 2;
    }

    try {
        store(argv[1], argv[2]);
        const datacache::Ref<Mesh> mesh = load(argv[1], argv[2]);
        if (!mesh) {
            std::cerr << "the mesh was not found\n";
            return 1;
        }
        std::cout << "read " << mesh->vertices.size() << " vertices and " << mesh->triangles.size()
                  << " triangles\n";
    } catch (const datacache::Error& error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
