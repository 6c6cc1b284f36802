// Casts the standard view with Embree 3, on all cores, into a depth image. Nothing is shaded.
// Each line of input names a way. The answer is the frame's milliseconds and its count of hits.
#include <embree3/rtcore.h>
#include <tbb/parallel_for.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <iostream>
#include <string>

#include "mesh.h"

constexpr int SIZE = 1024, TILE = 16;
std::vector<float> depths(SIZE* SIZE);

float slope(int pixel)
{
    return (2 * (pixel + 0.5f) / SIZE - 1) * 0.41421356f;  // the tangent of half of 45 degrees
}

RTCRayHit ray_of(int x, int y)
{
    RTCRayHit ray{};
    ray.ray = {0, 0, 3, 0, slope(x), -slope(y), -1, 0, INFINITY, ~0u};
    ray.hit.geomID = RTC_INVALID_GEOMETRY_ID;
    return ray;
}

void cast_rays(RTCScene scene, RTCIntersectContext* context, int left, int top, bool as_stream)
{
    RTCRayHit rays[TILE * TILE];
    for (int i = 0; i < TILE * TILE; i++) rays[i] = ray_of(left + i % TILE, top + i / TILE);
    if (as_stream) {
        rtcIntersect1M(scene, context, rays, TILE * TILE, sizeof(RTCRayHit));
    } else {
        for (RTCRayHit& ray : rays) rtcIntersect1(scene, context, &ray);
    }
    for (int i = 0; i < TILE * TILE; i++)
        depths[(top + i / TILE) * SIZE + left + i % TILE] = rays[i].ray.tfar;
}

// Packets of 4 x 4 rays, one by one or all of the tile as a stream.
void cast_packets(RTCScene scene, RTCIntersectContext* context, int left, int top, bool as_stream)
{
    RTCRayHit16 packets[TILE * TILE / 16];
    auto x_of = [&](int packet, int lane) { return left + packet % (TILE / 4) * 4 + lane % 4; };
    auto y_of = [&](int packet, int lane) { return top + packet / (TILE / 4) * 4 + lane / 4; };
    alignas(64) int valid[16];
    std::fill_n(valid, 16, -1);
    for (int p = 0; p < TILE * TILE / 16; p++) {
        RTCRay16& ray = packets[p].ray;
        for (int i = 0; i < 16; i++) {
            ray.org_x[i] = ray.org_y[i] = ray.tnear[i] = ray.time[i] = 0, ray.org_z[i] = 3;
            ray.dir_x[i] = slope(x_of(p, i)), ray.dir_y[i] = -slope(y_of(p, i)), ray.dir_z[i] = -1;
            ray.tfar[i] = INFINITY, ray.mask[i] = ~0u, ray.flags[i] = 0;
            packets[p].hit.geomID[i] = RTC_INVALID_GEOMETRY_ID;
        }
        if (!as_stream) rtcIntersect16(valid, scene, context, &packets[p]);
    }
    if (as_stream)
        rtcIntersectNM(scene, context, (RTCRayHitN*)packets, 16, TILE * TILE / 16, sizeof *packets);
    for (int p = 0; p < TILE * TILE / 16; p++)
        for (int i = 0; i < 16; i++) depths[y_of(p, i) * SIZE + x_of(p, i)] = packets[p].ray.tfar[i];
}

int main(int, char** arguments)
{
    Mesh mesh(arguments[1]);
    RTCDevice device = rtcNewDevice(nullptr);
    RTCScene scene = rtcNewScene(device);
    RTCGeometry geometry = rtcNewGeometry(device, RTC_GEOMETRY_TYPE_TRIANGLE);
    rtcSetSharedGeometryBuffer(geometry, RTC_BUFFER_TYPE_VERTEX, 0, RTC_FORMAT_FLOAT3,
                               mesh.vertices.data(), 0, 12, mesh.vertices.size());
    rtcSetSharedGeometryBuffer(geometry, RTC_BUFFER_TYPE_INDEX, 0, RTC_FORMAT_UINT3,
                               mesh.faces.data(), 0, 12, mesh.faces.size());
    rtcCommitGeometry(geometry), rtcAttachGeometry(scene, geometry);
    rtcSetSceneBuildQuality(scene, RTC_BUILD_QUALITY_HIGH), rtcCommitScene(scene);

    for (std::string way; std::getline(std::cin, way);) {
        auto cast = way.find("packets") == way.npos ? cast_rays : cast_packets;
        bool as_stream = way.find("stream") != way.npos;
        auto start = std::chrono::steady_clock::now();
        tbb::parallel_for(0, SIZE * SIZE / (TILE * TILE), [&](int tile) {
            RTCIntersectContext context;
            rtcInitIntersectContext(&context);
            context.flags = RTC_INTERSECT_CONTEXT_FLAG_COHERENT;
            int columns = SIZE / TILE;
            cast(scene, &context, tile % columns * TILE, tile / columns * TILE, as_stream);
        });
        std::chrono::duration<double, std::milli> time = std::chrono::steady_clock::now() - start;
        auto hits = std::count_if(depths.begin(), depths.end(), [](float t) { return t < INFINITY; });
        std::cout << time.count() << " " << hits << std::endl;
    }
}
