// Converts a mesh to OpenVDB's narrowest band of unsigned distances, and writes that to a file.
// Its arguments are the mesh, the size of a voxel and the output.
#include <openvdb/openvdb.h>
#include <openvdb/tools/MeshToVolume.h>

#include <iostream>

#include "mesh.h"

int main(int, char** arguments)
{
    using namespace openvdb;
    initialize();
    Mesh mesh(arguments[1]);
    std::vector<Vec3s> points;
    std::vector<Vec3I> triangles;
    for (auto& vertex : mesh.vertices) points.emplace_back(vertex.data());
    for (auto& face : mesh.faces) triangles.emplace_back(face.data());
    auto transform = math::Transform::createLinearTransform(std::stod(arguments[2]));
    auto grid = tools::meshToUnsignedDistanceField<FloatGrid>(*transform, points, triangles, {}, 1);
    io::File(arguments[3]).write({grid});
    std::cout << grid->activeVoxelCount() << std::endl;
}
