// The two recurrences of the packed kernels. Each computes one lane's rows of one subject column: `Exact` the true
// scores, and `Screen` an upper bound.
//
// Both keep H of the previous column, moved down by a row, as the diagonals. `column` takes H and the
// gap state from the lane above, and leaves its own for the lane below.
#pragma once

#include "pair.cuh"

// Gotoh's recurrences. E and F never fall below 0, which keeps H at 0 or above. Gap costs are capped at PAIR_TOP,
// which takes any score to 0, as the true cost would.
template <int ROWS>
struct Exact {
    static constexpr bool IS_BOUND = false;

    Pair open_extend, extend;
    Pair diagonal[ROWS], e[ROWS];

    INLINE Exact(int open, int extend_cost)
        : open_extend(broadcast(-min(open + extend_cost, PAIR_TOP))), extend(broadcast(-min(extend_cost, PAIR_TOP))),
          diagonal{}, e{} {}

    INLINE void column(const Pair (&score)[ROWS], Pair &h, Pair &f, Pair &best, bool) {
#pragma unroll
        for (int row = 0; row < ROWS; ++row) {
            const Pair above = h;
            h = max_of(e[row], f, diagonal[row] + score[row]);
            diagonal[row] = above;
            const Pair gap = opened(h, open_extend);
            e[row] = extended(gap, e[row], extend);
            f = extended(gap, f, extend);
            if (row % 2 == 1) {
                best = max_of(best, above, h);
            } else if (row == ROWS - 1) {
                best = max_of(best, h);
            }
        }
    }

    // How far `best` may be below the true result. `Exact` looks at every cell, so it loses nothing.
    static INLINE int sampling_loss(int) { return 0; }
};

// The strips of docs/screen.md, four rows high. `gap` is its G, and `carry` its K. Both are held without the opening
// cost, which is subtracted when a cell reads G. G is held with the next extension already subtracted. K enters G at
// no cost, which raises the bound a little and saves a max. The screen needs a row and a column of padding.
template <int ROWS>
struct Screen {
    static constexpr bool IS_BOUND = true;
    static constexpr int STRIPS = (ROWS + 3) / 4;
    // The cap on the extension cost, which keeps the carry in range. Cheaper gaps only raise the bound.
    static constexpr int MAX_EXTEND = 32;

    Pair open, extend, strip_extend;
    Pair diagonal[ROWS], gap[STRIPS];

    INLINE Screen(int open_cost, int extend_cost)
        : open(broadcast(capped(extend_cost) - min(open_cost, PAIR_TOP))), extend(broadcast(-capped(extend_cost))),
          strip_extend(broadcast(-4 * capped(extend_cost))), diagonal{}, gap{} {}

    INLINE void column(const Pair (&score)[ROWS], Pair &h, Pair &carry, Pair &best, bool updates_best) {
        Pair peak[STRIPS];
#pragma unroll
        for (int strip = 0; strip < STRIPS; ++strip) {
            const int top = 4 * strip, rows = ROWS - top < 4 ? ROWS - top : 4;
            // A short strip may not charge a gap for rows that it lacks.
            Pair next_carry = carry + (rows == 4 ? strip_extend : extend);
#pragma unroll
            for (int row = top; row < top + rows; row += 2) {
                next_carry = row + 1 < ROWS ? max_of(diagonal[row], diagonal[row + 1], next_carry)
                                            : max_of(diagonal[row], next_carry);
            }
            peak[strip] = max_of(next_carry, gap[strip], carry);
            gap[strip] = peak[strip] + extend;
            carry = next_carry;
#pragma unroll
            for (int row = top; row < top + rows; ++row) {
                const Pair entered = max_sum_or_zero(diagonal[row], gap[strip], open);
                diagonal[row] = h;
                h = entered + score[row];
            }
        }
        if (updates_best) {
#pragma unroll
            for (int strip = 0; strip < STRIPS; strip += 2) {
                best = strip + 1 < STRIPS ? max_of(best, peak[strip], peak[strip + 1]) : max_of(best, peak[strip]);
            }
        }
    }

    static INLINE int capped(int extend_cost) { return min(extend_cost, int(MAX_EXTEND)); }

    // `best` is updated only in every second column, so it may be one extension below the bound.
    static INLINE int sampling_loss(int extend_cost) { return capped(extend_cost); }
};
