// The arithmetic of the packed kernels. A `Pair` is two 16-bit scores in one register, one for each of two subjects:
// s16x2 on the GPUs that have DPX instructions in hardware, and half2 on the others. `half_of` and `score_of` convert
// a score to and from its 16 bits. `opened` and `extended` are the two steps of a gap state's update, which together
// give max(h + open cost, gap + extend cost, 0) for negative costs.
#pragma once

#include <cuda_fp16.h>

#include "launch.cuh"

#define HAS_DPX (__CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1200)

struct Pair {
    uint32_t bits;
};

#if HAS_DPX

// The highest score that a half of a `Pair` holds. Additions wrap past it.
constexpr int PAIR_TOP = 32767;

INLINE uint32_t half_of(int score) { return uint32_t(score) & 0xffff; }
INLINE int score_of(uint32_t half) { return int16_t(half); }

INLINE Pair operator+(Pair a, Pair b) { return {__vadd2(a.bits, b.bits)}; }
INLINE Pair max_of(Pair a, Pair b) { return {__vmaxs2(a.bits, b.bits)}; }
INLINE Pair max_of(Pair a, Pair b, Pair c) { return {__vimax3_s16x2(a.bits, b.bits, c.bits)}; }
// max(a, b + c)
INLINE Pair max_sum(Pair a, Pair b, Pair c) { return {__viaddmax_s16x2(b.bits, c.bits, a.bits)}; }
// max(a, b + c, 0)
INLINE Pair max_sum_or_zero(Pair a, Pair b, Pair c) { return {__viaddmax_s16x2_relu(b.bits, c.bits, a.bits)}; }
// This sum need not be clamped at 0, because `extended` does that at no cost.
INLINE Pair opened(Pair h, Pair cost) { return h + cost; }
INLINE Pair extended(Pair opened, Pair gap, Pair cost) { return max_sum_or_zero(opened, gap, cost); }

#else

// Scores are held as multiples of 2^-11, so that saturation to [0, 1] clamps them at 0 at no cost.
// A half has 11 significant bits, so every whole score from -2048 to 2048 is exact. On sm_75 the
// difference of two scores must be exact too, and the screen's go down to -127 - 4 * 32 = -255.
constexpr int PAIR_TOP = 2048 - 256;

INLINE uint32_t half_of(int score) { return __half_as_ushort(__float2half_rn(score * (1.0f / 2048))); }
INLINE int score_of(uint32_t half) { return __float2int_rn(__half2float(__ushort_as_half(uint16_t(half))) * 2048); }

INLINE __half2 halves(Pair a) { return reinterpret_cast<__half2 &>(a.bits); }
INLINE Pair pair_of(__half2 a) { return {reinterpret_cast<uint32_t &>(a)}; }

INLINE Pair operator+(Pair a, Pair b) { return pair_of(__hadd2(halves(a), halves(b))); }
INLINE Pair max_of(Pair a, Pair b) {
#if __CUDA_ARCH__ >= 800
    return pair_of(__hmax2(halves(a), halves(b)));
#else
    // There is no half2 max. Even past the exact range this is never below a, so an overflow stays seen.
    return a + pair_of(__hsub2_sat(halves(b), halves(a)));
#endif
}
INLINE Pair max_of(Pair a, Pair b, Pair c) { return max_of(max_of(a, b), c); }
INLINE Pair max_sum(Pair a, Pair b, Pair c) { return max_of(a, b + c); }
INLINE Pair opened(Pair h, Pair cost) { return pair_of(__hadd2_sat(halves(h), halves(cost))); }
INLINE Pair max_sum_or_zero(Pair a, Pair b, Pair c) { return max_of(opened(b, c), a); }
INLINE Pair extended(Pair opened, Pair gap, Pair cost) { return max_sum(opened, gap, cost); }

#endif

// The highest score that is reported as exact. One cell adds at most 127, so the first score above this limit is still
// in range. The running maximum keeps that score, so an overflow is always seen.
constexpr int PAIR_LIMIT = PAIR_TOP - 127;

INLINE Pair broadcast(int score) { return {half_of(score) * 0x10001}; }
