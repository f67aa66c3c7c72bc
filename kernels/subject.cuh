// How the packed kernels read a subject from global memory. A subject has one plane (array) of codes, and a bundle two.
#pragma once

#include "launch.cuh"

constexpr uint32_t WHOLE_WARP = 0xffffffff;
constexpr uint32_t FOUR_PADS = PAD * 0x01010101;
// The 32-bit words in a 32-byte memory sector.
constexpr int SECTOR_WORDS = 8;

// The codes and length of one subject or bundle.
template <int PLANES>
struct Subject {
    const uint32_t *planes[PLANES];
    int length;

    INLINE Subject(const LaunchArgs &args, SequenceSpan span) : length(span.length) {
#pragma unroll
        for (int plane = 0; plane < PLANES; ++plane) {
            planes[plane] = reinterpret_cast<const uint32_t *>(args.residues + span.offset) + plane * padded_words();
        }
    }

    INLINE int padded_words() const { return (length + 31) / 32 * SECTOR_WORDS; }

    // Drops whole words from the subject's end while the `max_scores` of their codes sum to at most `slack`: the corner
    // of docs/screen.md. Eight lanes sum a sector at a time, from the end.
    INLINE void trim_end(const int8_t *max_scores, int slack) {
        const int lane = threadIdx.x % SECTOR_WORDS;
        int end = padded_words();
        for (bool is_trimming = slack > 0 && end > 0; __any_sync(WHOLE_WARP, is_trimming);) {
            int sum = 0;
            if (is_trimming) {
                const uint32_t first = planes[0][end - 1 - lane], second = planes[PLANES - 1][end - 1 - lane];
#pragma unroll
                for (int shift = 0; shift < 32; shift += 8) {
                    sum += max(max_scores[first >> shift & 0xff], max_scores[second >> shift & 0xff]);
                }
            }
#pragma unroll
            for (int distance = 1; distance < SECTOR_WORDS; distance *= 2) {
                const int later = __shfl_up_sync(WHOLE_WARP, sum, distance, SECTOR_WORDS);
                sum += lane >= distance ? later : 0;
            }
            const int skipped_words = __popc(__ballot_sync(WHOLE_WARP, sum <= slack) >> (threadIdx.x & 24) & 0xff);
            slack -= __shfl_sync(WHOLE_WARP, sum, SECTOR_WORDS - 1, SECTOR_WORDS);
            end -= is_trimming ? skipped_words : 0;
            is_trimming = is_trimming && skipped_words == SECTOR_WORDS && end > 0;
        }
        length = min(length, 4 * end);
    }
};

// Hands out one plane's codes, four at a time. Each lane is one column behind the lane above.
template <int LANES>
struct CodeReader {
    // This lane's words from the latest two calls of `fetch`, and the word that the latest call of `next` took.
    uint32_t current, previous, last_word;

    // Stands in for default member values: in an array of arrays, nvcc 13.0 gives those to the first row only, and
    // zeros to the others.
    INLINE void start() { current = last_word = FOUR_PADS; }

    // The lanes read whole sectors, which last for LANES calls of `next`.
    INLINE void fetch(const uint32_t *words, int length, int word, int lane) {
        previous = current;
        current = 4 * (word + (lane & -SECTOR_WORDS)) < length ? words[word + lane] : FOUR_PADS;
    }

    INLINE uint32_t next(int word, int lane) {
        const uint32_t this_word =
            __shfl_sync(WHOLE_WARP, lane <= (word & (LANES - 1)) ? current : previous, word - (lane >> 2), LANES);
        const uint32_t letters = __funnelshift_l(last_word, this_word, 8 * lane);
        last_word = this_word;
        return letters;
    }
};
