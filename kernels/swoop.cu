// Instantiates every kernel of the CUDA engine (src/cuda.rs). This is the one translation unit that build.rs compiles.
#include "antidiagonal.cuh"
#include "packed.cuh"

// The driver finds a kernel by name, so each tile shape gets its own name. Tiles with more rows ask for fewer blocks on
// each multiprocessor, which leaves them enough registers not to spill.
#define KERNEL(NAME, BLOCKS, ...) \
    extern "C" __global__ void __launch_bounds__(PACKED_THREADS, BLOCKS) NAME(const LaunchArgs args) { \
        packed<__VA_ARGS__>(args); \
    }
#define SCREEN(ROWS) KERNEL(screen_##ROWS, ROWS > 22 ? 3 : 4, Screen, 8, ROWS, 1)
#define BUNDLE(ROWS) KERNEL(bundle_##ROWS, ROWS > 8 ? 3 : 4, Screen, 8, ROWS, 2)
#define EXACT(ROWS) KERNEL(exact_##ROWS, ROWS > 22 ? 2 : 3, Exact, 8, ROWS, 1)
#define WIDE(ROWS) KERNEL(wide_screen_##ROWS, 3, Screen, 32, ROWS, 1) KERNEL(wide_exact_##ROWS, 3, Exact, 32, ROWS, 1)

// The query rows for each lane, as src/cuda/kernel.rs lists them.
SCREEN(2) SCREEN(3) SCREEN(4) SCREEN(5) SCREEN(6) SCREEN(8) SCREEN(10) SCREEN(12) SCREEN(14) SCREEN(15) SCREEN(16)
SCREEN(18) SCREEN(20) SCREEN(22) SCREEN(24) SCREEN(26) SCREEN(28) SCREEN(30) SCREEN(32)
BUNDLE(4) BUNDLE(8) BUNDLE(12) BUNDLE(16) BUNDLE(20) BUNDLE(24) BUNDLE(28) BUNDLE(32)
EXACT(2) EXACT(4) EXACT(6) EXACT(8) EXACT(12) EXACT(16) EXACT(20) EXACT(24) EXACT(28) EXACT(32)
WIDE(4) WIDE(8) WIDE(12) WIDE(16)
