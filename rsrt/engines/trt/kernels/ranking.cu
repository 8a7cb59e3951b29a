// Choosing and ordering candidates. No headers, so that NVRTC needs no include path.
//
// A key is a positive score's bits above the complement of an index. Larger keys are better, ties
// go to the lower index, and 0 marks an empty place, so no count has to travel between kernels.

typedef unsigned long long Key;

__device__ inline Key make_key(float score, unsigned index) {
    return (Key)__float_as_uint(score) << 32 | ~index;
}
__device__ inline float key_score(Key key) { return __uint_as_float((unsigned)(key >> 32)); }
__device__ inline unsigned key_index(Key key) { return ~(unsigned)key; }
__device__ inline int thread_number() { return blockIdx.x * blockDim.x + threadIdx.x; }

extern "C" __global__ void clear_count(unsigned* count) { *count = 0; }

// The keys of the scores above min_score, in no order. They are few, so only this reads them all.
extern "C" __global__ void shortlist(
    const float* scores, int total, float min_score, Key* keys, unsigned* count) {
    const int i = thread_number();
    if (i < total && scores[i] > min_score) keys[atomicAdd(count, 1u)] = make_key(scores[i], i);
}

// The k best keys of a shortlist, in no order, by radix selection. One block.
extern "C" __global__ void select_best(const Key* listed, const unsigned* length, int k, Key* keys) {
    __shared__ unsigned histogram[256];
    __shared__ Key floor_key;     // the known high bytes of the k-th best key
    __shared__ unsigned wanted;   // how many are still to be found among keys with those bytes
    __shared__ unsigned written;
    const int count = *length;
    if (threadIdx.x == 0) floor_key = 0, wanted = count > k ? k : 0, written = 0;

    for (int shift = 56; shift >= 0; shift -= 8) {
        for (int bin = threadIdx.x; bin < 256; bin += blockDim.x) histogram[bin] = 0;
        __syncthreads();
        if (wanted == 0) break;
        for (int i = threadIdx.x; i < count; i += blockDim.x)
            if ((listed[i] ^ floor_key) >> shift < 256)
                atomicAdd(&histogram[listed[i] >> shift & 255], 1u);
        __syncthreads();
        if (threadIdx.x == 0) {
            int bin = 255;
            for (; bin > 0 && histogram[bin] < wanted; --bin) wanted -= histogram[bin];
            floor_key |= (Key)bin << shift;
            if (histogram[bin] <= wanted) wanted = 0;  // the whole bin is in
        }
        __syncthreads();
    }

    for (int i = threadIdx.x; i < count; i += blockDim.x)
        if (listed[i] >= floor_key) keys[atomicAdd(&written, 1u)] = listed[i];
    __syncthreads();
    for (int i = written + threadIdx.x; i < k; i += blockDim.x) keys[i] = 0;
}

// keys [classes, rows] from scores [rows, classes]. The index is class * rows + row.
extern "C" __global__ void class_keys(
    const float* scores, const int* real_rows, int rows, int classes, float min_score, Key* keys) {
    const int i = thread_number();
    if (i >= rows * classes) return;
    const int row = i % rows;
    const float score = scores[row * classes + i / rows];
    keys[i] = row < *real_rows && score > min_score ? make_key(score, i) : 0;
}

// Sorts each list of `length` keys, best first: a thread counts the keys ahead of its own.
// blockIdx.y is the list.
extern "C" __global__ void sort_keys(const Key* keys, int length, Key* sorted) {
    const int i = thread_number();
    if (i >= length) return;
    keys += blockIdx.y * length;
    const Key own = keys[i];
    int rank = 0;
    for (int j = 0; j < length; ++j) rank += keys[j] > own || (keys[j] == own && j < i);
    sorted[blockIdx.y * length + rank] = own;
}

// As sort_keys, for one list whose empty keys are at its end, where they cost nothing.
extern "C" __global__ void sort_best(const Key* keys, int length, Key* sorted) {
    const int i = thread_number();
    if (i >= length) return;
    const Key own = keys[i];
    int rank = 0;
    for (int j = 0; own != 0 && j < length && keys[j] != 0; ++j) rank += keys[j] > own;
    sorted[own != 0 ? rank : i] = own;
}

// `ranked` has limit + 1 keys: the last is the best one cut off.
extern "C" __global__ void write_chosen(
    const Key* ranked, int limit, int* indices, float* scores, float* overflow) {
    const int i = thread_number();
    if (i == limit) *overflow = key_score(ranked[i]);
    if (i < limit) indices[i] = ranked[i] != 0 ? key_index(ranked[i]) : 0, scores[i] = key_score(ranked[i]);
}
