// Square chips [K, size, size, C] of an image [1, H, W, C]. A thread computes one pixel.
// Follows nms.cu.

__device__ inline float tent(float gap) { return fmaxf(1 - fabsf(gap), 0.0f); }

// A frame is x, y, a step along a row, a step down a column and, if it has five values, an angle.
extern "C" __global__ void cut_chips(
    const float* image, const float* frames, int total, int values, int height, int width,
    int bands, int size, float* chips) {
    const int i = thread_number();
    if (i >= total) return;
    const float* frame = frames + i / (size * size) * values;
    const float middle = (size - 1) * 0.5f, angle = values == 5 ? frame[4] : 0.0f;
    const Point step = rotate({frame[2] * (i % size - middle), frame[3] * (i / size % size - middle)}, angle);
    const float x = step.x + (frame[0] - 0.5f), y = step.y + (frame[1] - 0.5f);
    const int left = (int)clip(x, width - 2), top = (int)clip(y, height - 2);
    for (int band = 0; band < bands; ++band) {
        float sum = 0;
        for (int row = top; row < top + 2; ++row)
            for (int column = left; column < left + 2; ++column)
                sum += image[(row * width + column) * bands + band] * (tent(y - row) * tent(x - column));
        chips[i * bands + band] = rintf(sum);
    }
}
