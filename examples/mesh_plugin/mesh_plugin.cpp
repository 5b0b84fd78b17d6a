#include <datacache/groups.hpp>
#include <datacache/plugin.hpp>

#include "mesh.hpp"

class MeshGroup : public datacache::DistinctFileGroup<Mesh> {
    std::size_t size(const Mesh& mesh) const override {
        return sizeof(Mesh) + mesh.vertices.capacity() * sizeof(mesh.vertices[0]) +
               mesh.triangles.capacity() * sizeof(mesh.triangles[0]);
    }

    void write(const Mesh& mesh, datacache::Output& out) const override {
        out.write_sequence(mesh.vertices);
        out.write_sequence(mesh.triangles);
    }

    void read(Mesh& mesh, datacache::Input& in, std::uint32_t /*version*/) const override {
        in.read_sequence(mesh.vertices);
        in.read_sequence(mesh.triangles);
    }
};

DATACACHE_PLUGIN(datacache::make_handler<MeshGroup>("example.mesh", 1))
