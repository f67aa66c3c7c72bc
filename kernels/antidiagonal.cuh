// The exact 32-bit kernel, after Munekawa, Ino and Hagihara (2010), sections 5.2 and 5.3. It computes row scores,
// and the scores that overflow a packed kernel or are expected to.
//
// A block takes a subject, and a thread four query rows. At step k, thread t fills the 4 x 4 cells
// of its rows and of the subject's char4 number k - t, so the threads move as an antidiagonal:
//
//   E = max(E[left] - extend, H[left] - open - extend)
//   F = max(F[above] - extend, H[above] - open - extend)
//   H = max(0, H[diagonal] + s, E, F)
//
// Only H and F of a thread's last row are needed by another thread. They go through shared memory,
// in two copies that alternate, so one barrier a step is enough. All else stays in registers.
// A query with more rows than the block covers is computed in bands, whose last rows are kept in global memory.
//
// Range: the host refuses a query that could score 2^30.
#pragma once

#include "launch.cuh"

constexpr int ANTIDIAGONAL_THREADS = 256;
// Added to every score against a subject's padding. Padding must not extend an alignment even at a loss, or it would
// raise the highest H of the next row.
constexpr int PAD_PENALTY = -(1 << 30);

// A chunk is one sequence. The number of threads in a block must be a multiple of 32.
extern "C" __global__ void __launch_bounds__(ANTIDIAGONAL_THREADS) antidiagonal(const LaunchArgs args) {
    // Each thread's four scores against each letter. Adjacent threads use adjacent shared-memory banks, whatever their
    // letters.
    __shared__ char4 profile[PAD + 1][ANTIDIAGONAL_THREADS];
    __shared__ uint4 shared_h[2][ANTIDIAGONAL_THREADS];
    __shared__ uint4 shared_f[2][ANTIDIAGONAL_THREADS];
    __shared__ int block_best;

    const int thread = threadIdx.x;
    const int extend = args.extend, open_extend = args.open + args.extend;
    uint4 *edge = edges_of_block(args) + CARRY_VECTORS;

    for (uint32_t chunk = blockIdx.x; chunk < args.chunk_count; chunk += gridDim.x) {
        const WorkItem item = item_of_chunk(args, chunk);
        const uint32_t index = item.count - 1 - (chunk - item.first_chunk);
        const SequenceSpan span = args.spans[item.first + index];
        const char4 *subject = reinterpret_cast<const char4 *>(args.residues + span.offset);
        const int words = (span.length + 3) / 4, query_words = (item.rows + 3) / 4;
        const uint32_t bands = (query_words + blockDim.x - 1) / blockDim.x;
        const int end = min(bands, args.end_band) * blockDim.x;
        int thread_best = args.first_band > 0 ? carried_best(args) : 0;
        if (thread == 0) block_best = 0;
        __syncthreads();

        for (int band = args.first_band * blockDim.x; band < end; band += blockDim.x) {
            const int threads = min(int(blockDim.x), query_words - band);
            const bool has_rows = thread < threads;
            const bool keeps_edge = thread == threads - 1 && band + threads < query_words;
            // A query of one band keeps its profile for the block's other subjects.
            if (chunk < item.first_chunk + gridDim.x || bands > 1) {
                const int8_t *rows[4];
#pragma unroll
                for (int row = 0; row < 4; ++row) rows[row] = profile_row(args, item, 4 * (band + thread) + row);
#pragma unroll 1
                for (int letter = 0; letter <= PAD; ++letter) {
                    profile[letter][thread] =
                        make_char4(rows[0][letter], rows[1][letter], rows[2][letter], rows[3][letter]);
                }
            }
            int h[4] = {}, e[4] = {}, row_best[4] = {}, corner = 0;
            char4 lookahead = subject[0];

            for (int step = 0; step < words + threads - 1; ++step) {
                const int word = step - thread;
                if (has_rows && word >= 0 && word < words) {
                    const int letters[4] = {lookahead.x, lookahead.y, lookahead.z, lookahead.w};
                    if (word + 1 < words) lookahead = subject[word + 1];

                    uint4 top_h = {}, top_f = {};
                    if (thread > 0) {
                        top_h = shared_h[~step & 1][thread - 1];
                        top_f = shared_f[~step & 1][thread - 1];
                    } else if (band > 0) {
                        top_h = edge[2 * word];
                        top_f = edge[2 * word + 1];
                    }
                    int above[4] = {int(top_h.x), int(top_h.y), int(top_h.z), int(top_h.w)};
                    int f[4] = {int(top_f.x), int(top_f.y), int(top_f.z), int(top_f.w)};

#pragma unroll
                    for (int column = 0; column < 4; ++column) {
                        const char4 column_scores = profile[letters[column]][thread];
                        const int scores[4] = {column_scores.x, column_scores.y, column_scores.z, column_scores.w};
                        const int penalty = letters[column] == PAD ? PAD_PENALTY : 0;
                        int diagonal = corner;
                        corner = above[column];
#pragma unroll
                        for (int row = 0; row < 4; ++row) {
                            e[row] = max(e[row] - extend, h[row] - open_extend);
                            f[column] = max(f[column] - extend, above[column] - open_extend);
                            const int paired = diagonal + scores[row] + penalty;
                            diagonal = h[row];
                            above[column] = h[row] = max(max(paired, 0), max(e[row], f[column]));
                            row_best[row] = max(row_best[row], h[row]);
                        }
                    }

                    const uint4 bottom_h = make_uint4(above[0], above[1], above[2], above[3]);
                    const uint4 bottom_f = make_uint4(f[0], f[1], f[2], f[3]);
                    shared_h[step & 1][thread] = bottom_h;
                    shared_f[step & 1][thread] = bottom_f;
                    if (keeps_edge) {
                        edge[2 * word] = bottom_h;
                        edge[2 * word + 1] = bottom_f;
                    }
                }
                __syncthreads();
            }

#pragma unroll
            for (int row = 0; row < 4; ++row) {
                thread_best = max(thread_best, row_best[row]);
                const uint32_t position = 4 * (band + thread) + row;
                if (args.row_scores && position < item.rows) {
                    args.row_scores[size_t(index) * item.rows + position] = row_best[row];
                }
            }
        }

        if (args.end_band < bands) {
            carried_best(args) = thread_best;
            continue;
        }
        atomicMax(&block_best, thread_best);
        __syncthreads();
        if (thread == 0 && !args.row_scores) report(args, item, item.first + index, block_best + item.slack);
    }
}
