// Greedy NMS over lists of boxes that are sorted best first, and the plugins built on it.
// Follows ranking.cu and boxes.cu.

const int WORD = 64;  // boxes to a word of the overlap mask, and threads to a block of these two

// Bit j of mask[list, i] says that box i overlaps the later box j. Words before i's own are not
// written, nor are those of an empty place. The grid is (words, words, lists).
template <typename Shape>
__device__ void mark_overlaps(const Shape* boxes, const Key* keys, int length, float iou, Key* mask) {
    boxes += blockIdx.z * length, keys += blockIdx.z * length;
    const int first = blockIdx.x * WORD, i = blockIdx.y * WORD + threadIdx.x;
    if (blockIdx.x < blockIdx.y || i >= length || keys[i] == 0) return;
    const Shape own = boxes[i];
    Key bits = 0;
    for (int j = first; j < first + WORD && j < length; ++j)
        if (j > i && keys[j] != 0 && overlaps(own, boxes[j], iou)) bits |= 1ull << (j - first);
    mask[((Key)blockIdx.z * length + i) * gridDim.x + blockIdx.x] = bits;
}

extern "C" __global__ void overlap_mask(
    const Box* boxes, const Key* keys, int length, float iou, Key* mask) {
    mark_overlaps(boxes, keys, length, iou, mask);
}

extern "C" __global__ void rotated_overlap_mask(
    const OrientedBox* boxes, const Key* keys, int length, float iou, Key* mask) {
    mark_overlaps(boxes, keys, length, iou, mask);
}

__device__ inline int lowest_bit(Key bits) { return __ffsll(bits) - 1; }

// The keys and places of the first `limit` survivors of each list, then empty keys. A block takes
// a list, a word at a time, and a thread takes a box. Only the greedy choice within a word is
// serial, and that reads shared memory alone.
extern "C" __global__ void sweep_mask(
    const Key* keys, const Key* mask, int length, int limit, Key* struck, Key* kept, int* places) {
    __shared__ Key within[WORD];  // the boxes of this word that each of them overlaps
    __shared__ Key standing, survivors;
    __shared__ int used;  // words, up to the last real box
    const int words = (length + WORD - 1) / WORD, own = threadIdx.x;
    keys += blockIdx.x * length, mask += (Key)blockIdx.x * length * words;
    struck += blockIdx.x * words, kept += blockIdx.x * limit, places += blockIdx.x * limit;
    for (int word = own; word < words; word += WORD) struck[word] = 0;
    if (own == 0) standing = 0, used = 0;
    __syncthreads();
    for (int i = own; i < length; i += WORD)
        if (keys[i] != 0) atomicMax(&used, i / WORD + 1);
    __syncthreads();

    int count = 0;
    for (int word = 0; word < used && count < limit; ++word) {
        const int i = word * WORD + own;
        if (i < length && keys[i] != 0 && !(struck[word] >> own & 1)) {
            within[own] = mask[(Key)i * words + word];
            atomicOr(&standing, 1ull << own);
        }
        __syncthreads();
        if (own == 0) {
            Key chosen = 0;
            for (Key left = standing; left != 0;) {
                const int best = lowest_bit(left);
                chosen |= 1ull << best, left &= ~(within[best] | 1ull << best);
            }
            survivors = chosen, standing = 0;
        }
        __syncthreads();
        if (survivors >> own & 1) {
            const int place = count + __popcll(survivors & ((1ull << own) - 1));
            if (place < limit) kept[place] = keys[i], places[place] = i;
            for (int later = word + 1; later < used; ++later)
                if (const Key bits = mask[(Key)i * words + later]) atomicOr(&struck[later], bits);
        }
        count += __popcll(survivors);
        __syncthreads();
    }
    for (int i = count + own; i < limit; i += WORD) kept[i] = 0;
}

// Whether thread i writes the count, as the one at the end of the real keys among the first `limit`.
__device__ inline bool ends_list(const Key* keys, int i, int limit) {
    return (i == limit || keys[i] == 0) && (i == 0 || keys[i - 1] != 0);
}

// Applies deltas to the anchors that `ranked` names. A box that ends up too small loses its key.
extern "C" __global__ void decode_anchors(
    const Key* ranked, const float* deltas, const Box* anchors, int length, float width,
    float height, float max_log_growth, float min_side, Box* boxes, Key* keys) {
    const int i = thread_number();
    if (i >= length) return;
    Box box = {0, 0, 0, 0};
    if (ranked[i] != 0) {
        const Box anchor = anchors[key_index(ranked[i])];
        const float* delta = deltas + 4 * key_index(ranked[i]);
        const float w = anchor.right - anchor.left, h = anchor.bottom - anchor.top;
        const float x = anchor.left + w * (delta[0] + 0.5f), y = anchor.top + h * (delta[1] + 0.5f);
        const float half_w = w * expf(fminf(delta[2], max_log_growth)) * 0.5f;
        const float half_h = h * expf(fminf(delta[3], max_log_growth)) * 0.5f;
        box = {clip(x - half_w, width), clip(y - half_h, height),
               clip(x + half_w, width), clip(y + half_h, height)};
    }
    boxes[i] = box;
    keys[i] = box.right - box.left >= min_side && box.bottom - box.top >= min_side ? ranked[i] : 0;
}

// `kept` has limit + 1 keys and `ranked` has length + 1: the last of each is the best one cut off.
extern "C" __global__ void write_proposals(
    const Key* kept, const int* places, const Box* boxes, const Key* ranked, int length, int limit,
    Box* proposals, int* count, float* overflow) {
    const int i = thread_number();
    if (i > limit) return;
    if (ends_list(kept, i, limit)) *count = i;
    if (i == limit) *overflow = fmaxf(key_score(kept[limit]), key_score(ranked[length]));
    else proposals[i] = kept[i] != 0 ? boxes[places[i]] : Box{0, 0, 0, 0};
}

// The `width` values of the row that each key names, or zeros. A thread copies one value.
extern "C" __global__ void gather_rows(
    const Key* keys, const float* source, int rows, int width, int total, float* gathered) {
    const int i = thread_number();
    if (i >= total) return;
    const Key key = keys[i / width];
    gathered[i] = key != 0 ? source[key_index(key) % rows * width + i % width] : 0.0f;
}

// `ranked` holds the survivors of all classes, and has more than `limit` keys.
extern "C" __global__ void write_detections(
    const Key* ranked, const Box* candidates, int rows, int limit,
    Box* boxes, float* scores, int* labels, int* count, float* overflow) {
    const int i = thread_number();
    if (i > limit) return;
    const Key key = ranked[i];
    if (ends_list(ranked, i, limit)) *count = i;
    if (i == limit) {
        *overflow = key_score(key);
        return;
    }
    boxes[i] = key != 0 ? candidates[key_index(key) % rows] : Box{0, 0, 0, 0};
    scores[i] = key_score(key);
    labels[i] = key != 0 ? key_index(key) / rows : 0;
}
