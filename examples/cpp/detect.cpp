// Prints a picture's detections, one a line: label, score, left, top, right, bottom.
// Usage: detect MODEL.onnx PICTURE

#include <algorithm>
#include <cstdio>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include <onnxruntime_cxx_api.h>
#define STB_IMAGE_IMPLEMENTATION
#include <stb_image.h>

// The picture in the top left corner of a black one of `shape`: 1, height, width, bands.
std::vector<uint8_t> read_picture(const std::string& path, const std::vector<int64_t>& shape) {
    int width, height, bands = static_cast<int>(shape[3]);
    std::unique_ptr<uint8_t, void (*)(void*)> pixels(
        stbi_load(path.c_str(), &width, &height, nullptr, bands), stbi_image_free);
    if (!pixels) throw std::runtime_error(path + ": " + stbi_failure_reason());
    if (stbi_is_16_bit(path.c_str())) throw std::runtime_error(path + " has 16 bits, not 8");
    if (height > shape[1] || width > shape[2])
        throw std::runtime_error(path + " is larger than the model takes; export it with --size " +
                                 std::to_string(width) + "x" + std::to_string(height));
    std::vector<uint8_t> image(shape[1] * shape[2] * bands);
    for (int64_t row = 0, length = width * bands; row < height; ++row)
        std::copy_n(pixels.get() + row * length, length, &image[row * shape[2] * bands]);
    return image;
}

int main(int argc, char** argv) try {
    if (argc != 3) throw std::runtime_error("usage: detect MODEL.onnx PICTURE");
    Ort::Env env;
    env.DisableTelemetryEvents();
    Ort::Session session(env, argv[1], Ort::SessionOptions());
    Ort::AllocatorWithDefaultOptions allocator;
    auto metadata = session.GetModelMetadata();
    auto threshold = metadata.LookupCustomMetadataMapAllocated("threshold", allocator);
    auto shape = session.GetInputTypeInfo(0).GetTensorTypeAndShapeInfo().GetShape();
    if (!threshold || shape.size() != 4 || shape[0] != 1 || shape[3] > 3)
        throw std::runtime_error("the model must be from rsrt export, without --batch or --planar");

    auto image = read_picture(argv[2], shape);
    auto input = Ort::Value::CreateTensor(
        allocator.GetInfo(), image.data(), image.size(), shape.data(), 4);
    const char *input_name = "image", *output_names[] = {"boxes", "scores", "labels", "count"};
    auto outputs = session.Run(Ort::RunOptions(), &input_name, &input, 1, output_names, 4);

    const float* box = outputs[0].GetTensorData<float>();
    const float* scores = outputs[1].GetTensorData<float>();
    const int32_t* labels = outputs[2].GetTensorData<int32_t>();
    const int32_t count = *outputs[3].GetTensorData<int32_t>();
    for (int n = 0; n < count && scores[n] >= std::stof(threshold.get()); ++n, box += 4)
        std::printf("%d %.4f %.2f %.2f %.2f %.2f\n", labels[n], scores[n],
                    box[0], box[1], box[2], box[3]);
} catch (const std::exception& error) {
    std::fprintf(stderr, "error: %s\n", error.what());
    return 1;
}
