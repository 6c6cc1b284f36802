// The triangles that peers.py hands to a driver: two counts, float32 vertices and uint32 faces.
#include <array>
#include <cstdint>
#include <fstream>
#include <vector>

struct Mesh {
    std::vector<std::array<float, 3>> vertices;
    std::vector<std::array<uint32_t, 3>> faces;

    explicit Mesh(const char* path)
    {
        std::ifstream file(path, std::ios::binary);
        uint32_t counts[2];
        file.exceptions(std::ios::failbit);
        file.read((char*)counts, sizeof counts);
        vertices.resize(counts[0] + 1), faces.resize(counts[1]);  // Embree reads past the last
        file.read((char*)vertices.data(), 12l * counts[0]);
        file.read((char*)faces.data(), 12l * counts[1]);
        vertices.pop_back();
    }
};
