//! Symmetric DUST (Morgulis et al., 2006), with dustmasker's defaults.
//!
//! An interval's score is its pairs of equal triplets, over its number of triplets less one. Every interval of up to 64
//! bases is masked whose score is above 2, and no lower than that of any of its parts.

use std::ops::Range;

use crate::sequence::bases;

/// In triplets.
const WINDOW: usize = 62;
const THRESHOLD: DustScore = DustScore { pairs: 2, steps: 1 };

#[derive(Clone, Copy)]
struct DustScore {
    pairs: u32,
    steps: u32,
}

impl DustScore {
    #[inline]
    fn exceeds(self, other: Self) -> bool {
        self.pairs * other.steps > other.pairs * self.steps
    }
}

/// A triplet with an ambiguous base equals no other.
fn triplets(letters: &[u8]) -> Vec<Option<u8>> {
    let numbers: [Option<u8>; 32] = std::array::from_fn(|letter| bases(letter as u8))
        .map(|set| set.is_power_of_two().then_some(set.trailing_zeros() as u8));
    let (mut triplets, mut number, mut unambiguous_run) = (Vec::with_capacity(letters.len()), 0, 0);
    for &letter in letters {
        let base = numbers[usize::from(letter)];
        (number, unambiguous_run) =
            (number % 16 * 4 + base.unwrap_or(0), if base.is_some() { unambiguous_run + 1 } else { 0 });
        triplets.push((unambiguous_run >= 3_usize).then_some(number));
    }
    triplets.split_off(triplets.len().min(2))
}

/// Calls `take` with each end of an interval that may be masked. Such an interval scores above 2, so it has some triplet five
/// times. Without its last triplet it scores no higher, so it has that one four times.
fn find_candidate_ends(triplets: &[Option<u8>], mut emit: impl FnMut(usize)) {
    // Where each triplet last was, from 1, and the latest start of five equal ones.
    let (mut last_positions, mut five_copies_start) = ([[0; 4]; 64], 0);
    for (end, triplet) in triplets.iter().enumerate() {
        let Some(triplet) = *triplet else { continue };
        let ([a, b, c, d], first) = (last_positions[usize::from(triplet)], (end + 1).saturating_sub(WINDOW));
        (last_positions[usize::from(triplet)], five_copies_start) = ([end + 1, a, b, c], five_copies_start.max(d));
        if c.min(five_copies_start) > first {
            let (mut counts, mut pairs, mut exceeds) = ([0; 64], 0, false);
            for (steps, triplet) in (0..).zip(triplets[first..=end].iter().rev()) {
                if let Some(triplet) = *triplet {
                    pairs += counts[usize::from(triplet)];
                    counts[usize::from(triplet)] += 1;
                }
                exceeds |= DustScore { pairs, steps }.exceeds(THRESHOLD);
            }
            if exceeds {
                emit(end);
            }
        }
    }
}

pub fn mask(letters: &[u8]) -> Vec<bool> {
    let (triplets, mut masked, mut regions) =
        (triplets(letters), vec![false; letters.len()], Vec::<Range<usize>>::new());
    find_candidate_ends(&triplets, |end| match regions.last_mut() {
        Some(region) if region.end + WINDOW > end => region.end = end + 1,
        _ => regions.push((end + 1).saturating_sub(WINDOW)..end + 1),
    });
    regions.into_iter().for_each(|region| mask_exhaustively(&triplets[region.clone()], &mut masked[region.start..]));
    masked
}

/// Whether its start is masked. That depends only on the next window, so it is quick to tell.
pub fn masks_start(letters: &[u8]) -> bool {
    !mask(&letters[..letters.len().min(3 * WINDOW)]).iter().take(WINDOW).any(|masked| !masked)
}

/// Looks at every interval.
fn mask_exhaustively(triplets: &[Option<u8>], masked: &mut [bool]) {
    // By an interval's steps: its pairs, and the best score of any of its parts. It ends at the last triplet so far.
    let mut intervals = [(0, THRESHOLD); WINDOW];
    for (end, triplet) in triplets.iter().enumerate() {
        let (before, mut repeats, mut longest) = (intervals, 0, None);
        for steps in 1..WINDOW.min(end + 1) {
            repeats += u32::from(triplet.is_some() && triplets[end - steps] == *triplet);
            let score = DustScore { pairs: before[steps - 1].0 + repeats, steps: steps as u32 };
            let (left, right) = (before[steps - 1].1, intervals[steps - 1].1);
            let best = if left.exceeds(right) { left } else { right };
            let is_perfect = score.exceeds(THRESHOLD) && !best.exceeds(score);
            intervals[steps] = (score.pairs, if is_perfect { score } else { best });
            longest = if is_perfect { Some(steps) } else { longest };
        }
        if let Some(steps) = longest {
            masked[end - steps..end + 3].fill(true);
        }
    }
}

/// Whether a whole window scores above the threshold, as it does with some 17 equal bases in a row.
pub fn is_biased(letters: &[u8]) -> bool {
    let (triplets, mut counts, mut pairs) = (triplets(letters), [0; 64], 0);
    (0..triplets.len()).any(|end| {
        if let Some(gone) = end.checked_sub(WINDOW).and_then(|start| triplets[start]) {
            counts[usize::from(gone)] -= 1;
            pairs -= counts[usize::from(gone)];
        }
        if let Some(new) = triplets[end] {
            pairs += counts[usize::from(new)];
            counts[usize::from(new)] += 1;
        }
        DustScore { pairs, steps: WINDOW as u32 - 1 }.exceeds(THRESHOLD)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{CaseGenerator, encode};

    #[test]
    fn the_prefilter_changes_no_mask() {
        let (mut cases, mut total) = (CaseGenerator::new(65), 0);
        for trial in 0..300 {
            let mut letters = Vec::new();
            for _ in 0..cases.rng.usize(..9) {
                let bases = encode(cases.pick(&["ACGT", "ACGT", "AAATTTCG", "AT", "AAAAAAN"]));
                let unit = Vec::from_iter((0..cases.pick(&[1, 2, 3, 7, 12, 60, 130])).map(|_| cases.pick(&bases)));
                letters.extend(unit.iter().cycle().take(cases.rng.usize(..100)));
            }
            let mut want = vec![false; letters.len()];
            mask_exhaustively(&triplets(&letters), &mut want);
            total += want.iter().filter(|&&masked| masked).count();
            assert_eq!(mask(&letters), want, "round {trial}");
        }
        assert!(total > 10_000);
    }
}
