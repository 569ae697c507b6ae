# cmake -B build -DCMAKE_PREFIX_PATH=/where/dingo/is && cmake --build build && dingo run config.yaml
cmake_minimum_required(VERSION 3.22)
project(MyPlugin CXX)

find_package(Dingo REQUIRED)
add_library(my_plugin MODULE huber.cpp heavy_ball.cpp top_k.cpp)
target_link_libraries(my_plugin PRIVATE Dingo::dingo)
