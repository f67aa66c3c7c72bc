// The arguments that the host passes to every kernel, and helpers that read them. src/cuda/abi.rs and
// benches/card/src/launch.rs mirror the structs.
//
// A band is the query rows that a block computes at a time, and its edge is its last row, kept for the next band.
// A chunk is the sequences that a block takes at a time.
#pragma once

#include <stdint.h>

#define INLINE __device__ __forceinline__

// The scores in a row of a query profile: one for each code that a sequence can hold.
constexpr int CODES = 32;
// The code that pads each sequence up to a multiple of 32 bytes.
constexpr int PAD = 27;
// The vectors at the start of a block's share of `LaunchArgs::edges`. They hold a word for each thread, which carries
// that thread's best score to the next launch.
constexpr int CARRY_VECTORS = 64;

// Where a sequence lies among the batch's residues. Offsets are multiples of 32. A bundle has two codes for each
// column: all the first codes come first, and the second codes start at the next multiple of 32.
struct SequenceSpan {
    uint32_t offset;
    uint32_t length;
};

// One query profile against consecutive sequences of the batch. Chunks run from the last sequence to the first.
struct WorkItem {
    // The index of the task in its scan, which is copied to each reported score.
    uint32_t task;
    // Offsets in bytes from `LaunchArgs::profiles`. Each query row has a 16-bit id, which selects a unique row of CODES
    // scores. Unique row 0 is padding. The CODES bytes before it hold the highest score of each code.
    uint32_t unique_rows_offset;
    uint32_t row_ids_offset;
    // The number of query rows.
    uint32_t rows;
    // The index in the batch of the first sequence, and the number of sequences.
    uint32_t first;
    uint32_t count;
    // The lowest score to report.
    uint32_t min_score;
    // The screen skips an end of each sequence that could score at most this much. It is added to every score.
    uint32_t slack;
    // The number of chunks in all earlier items.
    uint32_t first_chunk;
};

// Reported in place of a score that exceeds the range of a packed kernel.
constexpr uint32_t OVERFLOWED = 0xffffffff;

// A score or bound that reached its item's `min_score`. `sequence` is an index in the batch.
struct ReportedScore {
    uint32_t task;
    uint32_t sequence;
    uint32_t score;
};

// The one argument of every kernel.
struct LaunchArgs {
    const uint8_t *residues;
    const SequenceSpan *spans;
    const int8_t *profiles;
    const WorkItem *items;
    // The number of entries in `reported`. The host sets it to zero.
    uint32_t *reported_count;
    ReportedScore *reported;
    // If not null, there is one item, and this receives each sequence's highest H in each row, in place of `reported`.
    uint32_t *row_scores;
    // The edges between bands. Each block has `edge_stride` vectors.
    uint4 *edges;
    uint32_t edge_stride;
    uint32_t item_count;
    uint32_t chunk_count;
    // The bands that this launch computes. If the query has others, the launch has a block for each chunk.
    uint32_t first_band;
    uint32_t end_band;
    // A gap of k letters costs open + k * extend.
    int32_t open;
    int32_t extend;
};

INLINE const WorkItem &item_of_chunk(const LaunchArgs &args, uint32_t chunk) {
    uint32_t low = 0, high = args.item_count;
    while (high - low > 1) {
        const uint32_t middle = (low + high) / 2;
        if (args.items[middle].first_chunk <= chunk) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return args.items[low];
}

INLINE uint4 *edges_of_block(const LaunchArgs &args) { return args.edges + size_t(blockIdx.x) * args.edge_stride; }

// This thread's best score in the bands of earlier launches.
INLINE uint32_t &carried_best(const LaunchArgs &args) {
    return reinterpret_cast<uint32_t *>(edges_of_block(args))[threadIdx.x];
}

// A query row's scores, indexed by subject code. Past the item's last row this is the padding row.
INLINE const int8_t *profile_row(const LaunchArgs &args, const WorkItem &item, uint32_t row) {
    const uint16_t *row_ids = reinterpret_cast<const uint16_t *>(args.profiles + item.row_ids_offset);
    return args.profiles + item.unique_rows_offset + CODES * (row < item.rows ? row_ids[row] : 0);
}

INLINE void report(const LaunchArgs &args, const WorkItem &item, uint32_t sequence, uint32_t score) {
    if (score >= item.min_score) {
        args.reported[atomicAdd(args.reported_count, 1)] = ReportedScore{item.task, sequence, score};
    }
}
