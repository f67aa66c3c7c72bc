// What the host hands to every kernel. src/cuda/abi.rs is its mirror, and so is benches/card/src/launch.rs.
#pragma once

#include <stdint.h>

#define INLINE __device__ __forceinline__

constexpr int CODES = 32;
// Fills each sequence up to a multiple of 32 bytes.
constexpr int PAD = 27;
// A block's part of `Launch::edges` begins with a word for each thread, where its best score waits for the next launch.
constexpr int CARRY_VECTORS = 64;

// Where a sequence lies among the batch's residues. Offsets are multiples of 32. A bundle's second codes follow its first,
// from the next multiple of 32.
struct Span {
    uint32_t offset;
    uint32_t length;
};

// One query against consecutive sequences of the batch. A block takes a chunk of them at a time, from the last to the first.
struct Item {
    uint32_t task;
    // In bytes from `Launch::tables`. A query has a 16-bit kind for each row, and a palette CODES scores for each kind.
    // Kind 0 is padding. The CODES bytes before it are the most that each code can score.
    uint32_t palette_offset;
    uint32_t query_offset;
    uint32_t rows;
    uint32_t first;
    uint32_t count;
    // The lowest score to report.
    uint32_t floor;
    // A screen leaves out as much of each sequence's end as could add at most this, and adds it to each score.
    uint32_t spare;
    // The chunks of all earlier items.
    uint32_t first_chunk;
};

// The score of a pair that passed the range of a packed kernel.
constexpr uint32_t OVERFLOWED = 0xffffffff;

struct Found {
    uint32_t task;
    uint32_t sequence;
    uint32_t score;
};

struct Launch {
    const uint8_t *residues;
    const Span *spans;
    const int8_t *tables;
    const Item *items;
    // Zero at the start.
    uint32_t *found_count;
    Found *found;
    // If not null, takes the highest H of every row of every sequence of the one item, in place of `found`.
    uint32_t *row_scores;
    // The last row of a band of query rows, for the next band: `edge_stride` vectors to a block.
    uint4 *edges;
    uint32_t edge_stride;
    uint32_t item_count;
    uint32_t chunk_count;
    // The bands of this launch. If those are not all, there is a block for each chunk.
    uint32_t first_band;
    uint32_t end_band;
    // A gap of k letters costs open + k * extend.
    int32_t open;
    int32_t extend;
};

INLINE const Item &item_of(const Launch &launch, uint32_t chunk) {
    uint32_t low = 0, high = launch.item_count;
    while (high - low > 1) {
        const uint32_t middle = (low + high) / 2;
        if (launch.items[middle].first_chunk <= chunk) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return launch.items[low];
}

INLINE uint4 *edges_of_block(const Launch &launch) { return launch.edges + size_t(blockIdx.x) * launch.edge_stride; }

INLINE uint32_t &carried(const Launch &launch) { return reinterpret_cast<uint32_t *>(edges_of_block(launch))[threadIdx.x]; }

// A row's scores by subject letter. Past the item's last row they are those of padding.
INLINE const int8_t *scores_of(const Launch &launch, const Item &item, uint32_t row) {
    const uint16_t *kinds = reinterpret_cast<const uint16_t *>(launch.tables + item.query_offset);
    return launch.tables + item.palette_offset + CODES * (row < item.rows ? kinds[row] : 0);
}

INLINE void report(const Launch &launch, const Item &item, uint32_t sequence, uint32_t score) {
    if (score >= item.floor) {
        launch.found[atomicAdd(launch.found_count, 1)] = Found{item.task, sequence, score};
    }
}
