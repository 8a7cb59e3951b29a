// Upright and oriented boxes, and whether two overlap.

struct Box {
    float left, top, right, bottom;
};

struct OrientedBox {
    float x, y, length, breadth, angle;
};

struct Point {
    float x, y;
};

struct Interval {
    float low, high;
};

const float LEAST_STEP = 1e-6f;  // as in operators.py

__device__ inline float clamp(float value, float low, float high) { return fminf(fmaxf(value, low), high); }
__device__ inline float clip(float value, float high) { return clamp(value, 0.0f, high); }

__device__ inline Point rotate(Point p, float angle) {
    const float c = cosf(angle), s = sinf(angle);
    return {p.x * c - p.y * s, p.x * s + p.y * c};
}

__device__ inline bool overlaps(const Box& a, const Box& b, float threshold) {
    const float width = fminf(a.right, b.right) - fmaxf(a.left, b.left);
    const float height = fminf(a.bottom, b.bottom) - fmaxf(a.top, b.top);
    const float areas = (a.right - a.left) * (a.bottom - a.top) + (b.right - b.left) * (b.bottom - b.top);
    return width > 0 && height > 0 && width * height / (areas - width * height) > threshold;
}

// The part of `all` for whose t the value start + t * step is within `half` of zero.
__device__ inline Interval within(float start, float step, float half, Interval all) {
    if (!(fabsf(step) > LEAST_STEP)) step = LEAST_STEP;
    const float one = (-half - start) / step, other = (half - start) / step;
    return {clamp(fminf(one, other), all.low, all.high), clamp(fmaxf(one, other), all.low, all.high)};
}

// The integral of y dx from p to q, with both held within a box of that size about the origin.
__device__ inline float area_under(Point p, Point q, float length, float breadth) {
    const float dx = q.x - p.x, dy = q.y - p.y, half = breadth / 2;
    const Interval outer = within(p.x, dx, length / 2, {0, 1}), inner = within(p.y, dy, half, outer);
    const auto y = [&](float t) { return clamp(p.y + t * dy, -half, half); };
    return dx * ((inner.low - outer.low) * y(outer.low) +
                 (inner.high - inner.low) * (y(inner.low) + y(inner.high)) / 2 +
                 (outer.high - inner.high) * y(outer.high));
}

__device__ inline bool overlaps(const OrientedBox& a, const OrientedBox& b, float threshold) {
    const float reach = (a.length + a.breadth + b.length + b.breadth) / 2;
    if (fabsf(a.x - b.x) > reach || fabsf(a.y - b.y) > reach) return false;
    const Point centre = rotate({a.x - b.x, a.y - b.y}, -b.angle);
    const Point one = rotate({a.length / 2, a.breadth / 2}, a.angle - b.angle);
    const Point other = rotate({a.length / 2, -a.breadth / 2}, a.angle - b.angle);
    const Point corners[] = {{centre.x - one.x, centre.y - one.y}, {centre.x + other.x, centre.y + other.y},
                             {centre.x + one.x, centre.y + one.y}, {centre.x - other.x, centre.y - other.y}};
    float sum = 0;
    for (int n = 0; n < 4; ++n) sum += area_under(corners[n], corners[(n + 1) % 4], b.length, b.breadth);
    return fabsf(sum) / (a.length * a.breadth + b.length * b.breadth - fabsf(sum)) > threshold;
}
