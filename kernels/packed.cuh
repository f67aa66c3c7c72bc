// The packed kernels, which compute the screen and most exact scores of the ranking stage. A group of lanes takes two
// subjects, one in each 16-bit half of their registers.
//
//              step t:   lane 0   rows 0 .. R-1       column t
//                        lane 1   rows R .. 2R-1      column t - 1       H and the gap state pass
//                        ...                                             down by shuffles
//                        lane 7   rows 7R .. 8R-1     column t - 7
//
// A group has 8 lanes, or 32 in the wide kernels, which leaves each lane less of a pair's work. A query with more rows
// than a group covers is computed in bands, whose last rows are kept in global memory. A block holds the band's scores
// against each code in shared memory:
//
//   profile[code][octet of rows][lane]      16 bytes each
//
// A 128-bit load is served a quarter-warp at a time. Those eight lanes read eight different groups of
// shared-memory banks whatever their letters, so there are no conflicts.
#pragma once

#include "launch.cuh"
#include "recurrence.cuh"
#include "subject.cuh"

constexpr int PACKED_THREADS = 128;

// One band of a query profile in shared memory. PLANES is the number of codes in a subject's column: 2 for bundles.
template <int LANES, int ROWS, int PLANES>
struct BandProfile {
    static constexpr int OCTETS = (ROWS + 7) / 8;
    // Bundles use all the codes. Other sequences use only the letters and PAD.
    static constexpr int USED_CODES = PLANES > 1 ? CODES : PAD + 1;

    uint4 octets[USED_CODES][OCTETS][LANES];

    // Fills in the band that starts at query row `first_row`. A thread writes the same two rows for every code.
    INLINE void build(const LaunchArgs &args, const WorkItem &item, uint32_t first_row) {
#pragma unroll 1
        for (int word = threadIdx.x; word < OCTETS * LANES * 4; word += PACKED_THREADS) {
            const uint32_t row = first_row + word / 4 % LANES * ROWS + word / (4 * LANES) * 8 + word % 4 * 2;
            const int8_t *upper = profile_row(args, item, row), *lower = profile_row(args, item, row + 1);
#pragma unroll 1
            for (int code = 0; code < USED_CODES; ++code) {
                reinterpret_cast<uint32_t *>(octets[code])[word] = half_of(upper[code]) | half_of(lower[code]) << 16;
            }
        }
    }

    // Loads this lane's scores for one column, whose codes are byte `step` of each subject's `words`. `MULTIPLIES`
    // trades every second permute for two multiply-adds, which run on another execution pipe.
    template <bool MULTIPLIES>
    INLINE void read(const uint32_t (&words)[2][PLANES], int step, int lane, Pair (&score)[ROWS]) const {
#pragma unroll
        for (int octet = 0; octet < OCTETS; ++octet) {
            Pair rows[2][4];
#pragma unroll
            for (int half = 0; half < 2; ++half) {
#pragma unroll
                for (int plane = 0; plane < PLANES; ++plane) {
                    const uint4 loaded =
                        load_whole(octets[__byte_perm(words[half][plane], 0, 0x4440 + step)][octet][lane]);
                    const Pair scores[4] = {{loaded.x}, {loaded.y}, {loaded.z}, {loaded.w}};
#pragma unroll
                    for (int word = 0; word < 4; ++word) {
                        rows[half][word] = plane ? max_of(rows[half][word], scores[word]) : scores[word];
                    }
                }
            }
#pragma unroll
            for (int row = 8 * octet; row < 8 * octet + 8 && row < ROWS; ++row) {
                const uint32_t first = rows[0][row / 2 % 4].bits, second = rows[1][row / 2 % 4].bits;
                const uint32_t odd = __byte_perm(first, second, 0x7632);
                score[row] = {row % 2      ? odd
                              : MULTIPLIES ? first + (second - odd) * 0x10000
                                           : __byte_perm(first, second, 0x5410)};
            }
        }
    }

    // Loads all 16 bytes. The compiler would narrow the load of a partly used octet, which causes bank conflicts.
    static INLINE uint4 load_whole(const uint4 &octet) {
        uint4 loaded;
        asm volatile("ld.volatile.shared.v4.u32 {%0, %1, %2, %3}, [%4];"
                     : "=r"(loaded.x), "=r"(loaded.y), "=r"(loaded.z), "=r"(loaded.w)
                     : "r"(uint32_t(__cvta_generic_to_shared(&octet))));
        return loaded;
    }
};

// The body of every packed kernel. `Recurrence` is `Screen` or `Exact`.
template <template <int> class Recurrence, int LANES, int ROWS, int PLANES>
INLINE void packed(const LaunchArgs &args) {
    constexpr int GROUPS = PACKED_THREADS / LANES, PADDING = Recurrence<ROWS>::IS_BOUND;
    // The last lane's lag, in words of four columns: it is LANES - 1 columns behind, and stores its edge one later.
    constexpr int LAG = LANES / 4;
    __shared__ BandProfile<LANES, ROWS, PLANES> profile;
    const int lane = threadIdx.x % LANES, group = threadIdx.x / LANES;
    uint4 *const edge = edges_of_block(args) + CARRY_VECTORS + group * ((args.edge_stride - CARRY_VECTORS) / GROUPS);

    for (uint32_t chunk = blockIdx.x; chunk < args.chunk_count; chunk += gridDim.x) {
        const WorkItem &item = item_of_chunk(args, chunk);
        // The index in the item of the group's first subject. Its second subject is at `last - 1`.
        const int last = item.count - 1 - 2 * ((chunk - item.first_chunk) * GROUPS + group);
        Subject<PLANES> subjects[2] = {
            {args, last >= 0 ? args.spans[item.first + last] : SequenceSpan{}},
            {args, last >= 1 ? args.spans[item.first + last - 1] : SequenceSpan{}},
        };
        if constexpr (Recurrence<ROWS>::IS_BOUND) {
            subjects[0].trim_end(args.profiles + item.unique_rows_offset - CODES, item.slack);
            subjects[1].trim_end(args.profiles + item.unique_rows_offset - CODES, item.slack);
        }
        // A warp's groups run in lockstep, so all go as far as the warp's longest subject.
        int longest = max(subjects[0].length, subjects[1].length);
        for (int distance = LANES; distance < 32; distance *= 2) {
            longest = max(longest, __shfl_xor_sync(WHOLE_WARP, longest, distance));
        }
        const int words = longest > 0 ? (longest + PADDING + 3) / 4 + LAG : 0;
        const uint32_t bands = (item.rows + PADDING + LANES * ROWS - 1) / (LANES * ROWS);

        Pair best = {args.first_band > 0 ? carried_best(args) : 0};
        for (uint32_t band = args.first_band; band < min(bands, args.end_band); ++band) {
            __syncthreads();
            profile.build(args, item, band * LANES * ROWS);
            __syncthreads();

            Recurrence<ROWS> cells(args.open, args.extend);
            CodeReader<LANES> readers[2][PLANES];
#pragma unroll
            for (int i = 0; i < 2 * PLANES; ++i) readers[i % 2][i / 2].start();
            const int last_loaded = lane == 0 && band > 0 ? words - 1 - LAG : -1;
            const int first_stored = lane == LANES - 1 && band + 1 < bands ? LAG : words;
            Pair h = {}, gap = {};

            // The previous band's edge for four columns. Past `last_loaded` the values go stale, which is harmless:
            // they are true scores, and fall in columns of padding.
            uint4 hs = {}, gaps = {};
            uint4 *edge_at = edge;

            for (int word = 0; word < words;) {
#pragma unroll
                for (int i = 0; i < 2 * PLANES; ++i) {
                    readers[i % 2][i / 2].fetch(subjects[i % 2].planes[i / 2], subjects[i % 2].length, word, lane);
                }
                const int end = min(word + LANES, words);
#pragma unroll 1
                do {
                    uint32_t codes[2][PLANES];
#pragma unroll
                    for (int i = 0; i < 2 * PLANES; ++i) codes[i % 2][i / 2] = readers[i % 2][i / 2].next(word, lane);
                    if (word <= last_loaded) {
                        hs = edge_at[0];
                        gaps = edge_at[1];
                    }
                    const uint32_t edge_h[4] = {hs.x, hs.y, hs.z, hs.w}, edge_gap[4] = {gaps.x, gaps.y, gaps.z, gaps.w};
                    uint32_t out_h[4], out_gap[4];
#pragma unroll
                    for (int step = 0; step < 4; ++step) {
                        out_h[step] = h.bits;
                        out_gap[step] = gap.bits;
                        const uint32_t h_above = __shfl_up_sync(WHOLE_WARP, h.bits, 1, LANES);
                        const uint32_t gap_above = __shfl_up_sync(WHOLE_WARP, gap.bits, 1, LANES);
                        h = {lane == 0 ? edge_h[step] : h_above};
                        gap = {lane == 0 ? edge_gap[step] : gap_above};
                        if (step == 3 && word >= first_stored) {
                            edge_at[-2 * LAG] = make_uint4(out_h[0], out_h[1], out_h[2], out_h[3]);
                            edge_at[-2 * LAG + 1] = make_uint4(out_gap[0], out_gap[1], out_gap[2], out_gap[3]);
                        }

                        Pair score[ROWS];
                        profile.template read<HAS_DPX && !Recurrence<ROWS>::IS_BOUND>(codes, step, lane, score);
                        cells.column(score, h, gap, best, step % 2 == 1);
                    }
                    edge_at += 2;
                } while (++word < end);
            }
        }
        if (args.end_band < bands) {
            carried_best(args) = best.bits;
            continue;
        }

        // Lanes 0 and 1 end with the best score of the group's first and second subject.
        int score = score_of(lane % 2 ? best.bits >> 16 : best.bits);
        score = max(score, __shfl_xor_sync(WHOLE_WARP, score_of(lane % 2 ? best.bits : best.bits >> 16), 1));
        for (int distance = 2; distance < LANES; distance *= 2) {
            score = max(score, __shfl_xor_sync(WHOLE_WARP, score, distance));
        }
        score += Recurrence<ROWS>::sampling_loss(args.extend);
        if (lane < 2 && lane <= last) {
            report(args, item, item.first + last - lane, score > PAIR_LIMIT ? OVERFLOWED : score + item.slack);
        }
    }
}
