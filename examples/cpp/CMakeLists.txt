cmake_minimum_required(VERSION 3.18)
project(detect CXX)

# By path, since ONNX Runtime's own CMake package does not know where conda-forge puts the headers.
find_library(ORT onnxruntime REQUIRED)
find_path(ORT_INCLUDE onnxruntime_cxx_api.h
          PATH_SUFFIXES onnxruntime onnxruntime/core/session REQUIRED)
find_path(STB_INCLUDE stb_image.h PATH_SUFFIXES stb REQUIRED)

add_executable(detect detect.cpp)
target_compile_features(detect PRIVATE cxx_std_17)
target_include_directories(detect PRIVATE ${ORT_INCLUDE} ${STB_INCLUDE})
target_link_libraries(detect PRIVATE ${ORT})

# conda-forge's build needs the newer libstdc++ that lies beside it.
get_filename_component(ORT_FOLDER ${ORT} DIRECTORY)
target_link_directories(detect PRIVATE ${ORT_FOLDER})
