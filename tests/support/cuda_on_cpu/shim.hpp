// Just enough CUDA to run the shipped kernels on a CPU, with a real thread for each CUDA thread.
#include <atomic>
#include <barrier>
#include <bit>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <iostream>
#include <map>
#include <string>
#include <thread>
#include <vector>

#define __global__
#define __device__
#define __shared__ static

struct Dim3 {
    unsigned x, y, z;
};
thread_local Dim3 threadIdx, blockIdx;
thread_local bool block_synchronised;
Dim3 blockDim, gridDim;
std::barrier<>* block_barrier;

// Built with -fsanitize-coverage=trace-pc, a thread counts the basic blocks that it runs.
thread_local long steps;
extern "C" __attribute__((no_sanitize_coverage)) void __sanitizer_cov_trace_pc() { ++steps; }

void __syncthreads() {
    block_synchronised = true;
    const long before = steps;  // waiting is no work
    block_barrier->arrive_and_wait();
    steps = before;
}
// Relaxed, as on a GPU: an atomic must not hide a missing barrier from ThreadSanitizer.
unsigned atomicAdd(unsigned* to, unsigned value) {
    return std::atomic_ref(*to).fetch_add(value, std::memory_order_relaxed);
}
void atomicOr(unsigned long long* to, unsigned long long bits) {
    std::atomic_ref(*to).fetch_or(bits, std::memory_order_relaxed);
}
void atomicMax(int* to, int value) {
    std::atomic_ref target(*to);
    for (int seen = target.load(std::memory_order_relaxed); seen < value;)
        if (target.compare_exchange_weak(seen, value, std::memory_order_relaxed)) return;
}
int __ffsll(long long bits) { return __builtin_ffsll(bits); }
int __popcll(unsigned long long bits) { return std::popcount(bits); }
unsigned __float_as_uint(float value) { return std::bit_cast<unsigned>(value); }
float __uint_as_float(unsigned bits) { return std::bit_cast<float>(bits); }
float half_to_float(unsigned short bits) { return std::bit_cast<_Float16>(bits); }
unsigned short float_to_half(float value) { return std::bit_cast<unsigned short>(_Float16(value)); }

struct Argument {
    char kind;  // 'p'ointer, 'i'nt or 'f'loat
    unsigned long long bits;
};
using Kernel = std::function<void(const std::vector<Argument>&)>;

[[noreturn]] void fail(const char* why) {
    std::cerr << why << std::endl;
    std::_Exit(3);
}

template <typename T>
T unpack(const Argument& argument) {
    if (argument.kind != (std::is_pointer_v<T> ? 'p' : std::is_same_v<T, float> ? 'f' : 'i'))
        fail("an argument is of the wrong type");
    T value;
    std::memcpy(&value, &argument.bits, sizeof value);
    return value;
}

template <typename... Parameters>
Kernel wrap(void (*kernel)(Parameters...)) {
    return [kernel](const std::vector<Argument>& arguments) {
        if (arguments.size() != sizeof...(Parameters)) fail("wrong number of arguments");
        size_t n = 0;
        std::apply(kernel, std::tuple<Parameters...>{unpack<Parameters>(arguments[n++])...});
    };
}

// Blocks that use shared memory take turns with it. The rest run unordered, so races between them show.
// Gives the most steps that any one CUDA thread took.
int launch(const std::function<void()>& kernel) {
    int busiest = 0;
    std::barrier barrier(blockDim.x);
    block_barrier = &barrier;
    std::vector<std::jthread> threads;
    for (unsigned t = 0; t < blockDim.x; ++t)
        threads.emplace_back([&, t] {
            threadIdx = {t, 0, 0};
            for (unsigned b = 0; b < gridDim.x * gridDim.y * gridDim.z; ++b) {
                blockIdx = {b % gridDim.x, b / gridDim.x % gridDim.y, b / gridDim.x / gridDim.y};
                block_synchronised = false, steps = 0;
                kernel();
                atomicMax(&busiest, steps);
                if (block_synchronised) barrier.arrive_and_wait();
            }
        });
    threads.clear();
    return busiest;
}

// Reads buffers and launches from stdin. Writes the buffers to stdout, then each launch's steps.
int run_plan(const std::map<std::string, Kernel>& kernels) {
    size_t count;
    std::cin >> count;
    std::vector<std::vector<char>> buffers(count);  // apart, so that AddressSanitizer guards each
    for (auto& buffer : buffers) {
        std::cin >> count;
        buffer.resize(count);
        std::cin.ignore().read(buffer.data(), count);
    }
    std::string work;
    for (std::string name; std::cin >> name >> gridDim.x >> gridDim.y >> gridDim.z >> blockDim.x >> count;) {
        std::vector<Argument> arguments(count);
        for (auto& [kind, bits] : arguments) {
            std::cin >> kind >> bits;
            if (kind == 'p') bits = (unsigned long long)buffers.at(bits).data();
        }
        work += " " + std::to_string(launch([&, &kernel = kernels.at(name)] { kernel(arguments); }));
    }
    for (auto& buffer : buffers) std::cout.write(buffer.data(), buffer.size());
    std::cout << work;
    return 0;
}
