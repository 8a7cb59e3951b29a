// A libcuda.so.1 for the real cuda-bindings to call. Device memory is host memory, and a launch
// runs the shipped kernel on the CPU. It refuses what a driver would, and shows nothing of speed.
#include <chrono>
#include <mutex>

#include "shim.hpp"

enum { SUCCESS = 0, INVALID_VALUE = 1, INVALID_IMAGE = 200, INVALID_CONTEXT = 201, NOT_FOUND = 500 };

using RawKernel = std::function<void(void**)>;
std::map<std::string, RawKernel>& kernels();

template <typename... Parameters>
RawKernel raw(void (*kernel)(Parameters...)) {
    return [kernel](void** arguments) {
        std::apply(kernel, std::tuple<Parameters...>{*static_cast<Parameters*>(*arguments++)...});
    };
}

thread_local int contexts;  // that this thread has pushed
std::mutex device;
std::map<void*, size_t> allocations;

template <typename T>
int give(T* to, T value) { return *to = value, SUCCESS; }
int in_context() { return contexts ? SUCCESS : INVALID_CONTEXT; }

int allocate(void** to, size_t size) {
    if (!contexts) return INVALID_CONTEXT;
    std::lock_guard lock(device);
    allocations[*to = std::memset(std::malloc(size), 0xa5, size)] = size;
    return SUCCESS;
}
int release(void* memory) {
    std::lock_guard lock(device);
    if (!contexts || !allocations.erase(memory)) return INVALID_VALUE;
    return std::free(memory), SUCCESS;
}
int copy(void* to, void* from, size_t size, void* stream) {
    std::lock_guard lock(device);
    for (void* end : {to, from})
        if (!allocations.contains(end) || allocations[end] < size) return INVALID_VALUE;
    if (!allocations.contains(stream)) return INVALID_VALUE;
    return std::memcpy(to, from, size), in_context();
}
int launch_kernel(
    RawKernel* kernel, unsigned x, unsigned y, unsigned z, unsigned width, unsigned height,
    unsigned depth, unsigned, void* stream, void** arguments, void** extra) {
    if (!contexts) return INVALID_CONTEXT;
    std::lock_guard lock(device);
    if (!allocations.contains(stream) || !(x * y * z) || width > 1024 || extra) return INVALID_VALUE;
    gridDim = {x, y, z}, blockDim = {width, height, depth};
    return launch([&] { (*kernel)(arguments); }), SUCCESS;
}
int record_event(double* event, void*) {
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    return *event = std::chrono::duration<double, std::milli>(now).count(), in_context();
}
int find_kernel(RawKernel** to, void*, const char* name) {
    return kernels().contains(name) ? give(to, &kernels()[name]) : NOT_FOUND;
}
int load_module(void** to, const char* image) {
    return *to = &device, std::memcmp(image, "\177ELF", 4) ? INVALID_IMAGE : in_context();
}

extern "C" int live_allocations() { return allocations.size(); }

extern "C" int cuGetProcAddress_v2(const char* name, void** to, int, unsigned long long, int*) {
#define ENTRY(name, ...) {#name, (void*)+__VA_ARGS__}
    static const std::map<std::string, void*> entries = {
        ENTRY(cuInit, [](unsigned) { return 0; }),
        ENTRY(cuDeviceGet, [](int* to, int ordinal) { return give(to, ordinal); }),
        ENTRY(cuDeviceGetName, [](char* to, int, int) { return std::strcpy(to, "Stub"), 0; }),
        // 75 and 76 are the two parts of the compute capability.
        ENTRY(cuDeviceGetAttribute, [](int* to, int which, int) { return give(to, which == 75 ? 8 : 7); }),
        ENTRY(cuDevicePrimaryCtxRetain, [](void** to, int) { return give<void*>(to, &device); }),
        ENTRY(cuCtxPushCurrent, [](void* own) { return own == &device ? ++contexts, 0 : 1; }),
        ENTRY(cuCtxPopCurrent, [](void**) { return contexts ? --contexts, 0 : 1; }),
        ENTRY(cuModuleLoadData, load_module),
        ENTRY(cuModuleGetFunction, find_kernel),
        ENTRY(cuStreamCreate, [](void** to, unsigned) { return allocate(to, 1); }),
        ENTRY(cuStreamSynchronize, [](void*) { return in_context(); }),
        ENTRY(cuStreamDestroy, release),
        ENTRY(cuEventCreate, [](void** to, unsigned) { return allocate(to, sizeof(double)); }),
        ENTRY(cuEventRecord, record_event),
        ENTRY(cuEventElapsedTime, [](float* to, double* start, double* end) { return give<float>(to, *end - *start); }),
        ENTRY(cuEventDestroy, release),
        ENTRY(cuMemAlloc, allocate),
        ENTRY(cuMemHostAlloc, [](void** to, size_t size, unsigned) { return allocate(to, size); }),
        ENTRY(cuMemFree, release),
        ENTRY(cuMemFreeHost, release),
        ENTRY(cuMemcpyHtoDAsync, copy),
        ENTRY(cuMemcpyDtoHAsync, copy),
        ENTRY(cuLaunchKernel, launch_kernel),
    };
    return give(to, entries.contains(name) ? entries.at(name) : nullptr);
}
