//! Symmetric DUST (Morgulis et al., 2006), with dustmasker's defaults: the low-complexity mask that `ProfileBuilder`
//! applies to DNA.
//!
//! An interval's score is its number of pairs of equal triplets, divided by its number of triplets less one. An
//! interval of up to 64 bases is masked if its score is above 2, and no lower than that of any interval inside it.

use std::ops::Range;

use crate::sequence::bases;

/// The longest interval, in triplets.
const WINDOW: usize = 62;
const THRESHOLD: DustScore = DustScore { pairs: 2, steps: 1 };

/// An interval's score as a fraction: its pairs of equal triplets over its `steps`, which are its triplets less one.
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

/// The number, below 64, of the triplet that starts at each position. A triplet with an ambiguous base is `None`, and
/// equals no other.
fn triplets(letters: &[u8]) -> Vec<Option<u8>> {
    let numbers: [Option<u8>; 32] = std::array::from_fn(|letter| bases(letter as u8))
        .map(|set| set.is_power_of_two().then_some(set.trailing_zeros() as u8));
    let mut triplets = Vec::with_capacity(letters.len());
    let mut number = 0;
    let mut unambiguous_run = 0;
    for &letter in letters {
        let base = numbers[usize::from(letter)];
        (number, unambiguous_run) =
            (number % 16 * 4 + base.unwrap_or(0), if base.is_some() { unambiguous_run + 1 } else { 0 });
        triplets.push((unambiguous_run >= 3_usize).then_some(number));
    }
    triplets.split_off(triplets.len().min(2))
}

/// The prefilter: calls `emit` with each triplet at which a masked interval may end. A masked interval scores above 2,
/// so it has some triplet five times. It scores no higher without its last triplet, so it has that triplet four times.
fn find_candidate_ends(triplets: &[Option<u8>], mut emit: impl FnMut(usize)) {
    // The last four positions of each triplet, latest first. Positions count from 1, and 0 means none.
    let mut last_positions = [[0; 4]; 64];
    // The latest position from which some triplet has occurred five times.
    let mut five_copies_start = 0;
    for (end, triplet) in triplets.iter().enumerate() {
        let Some(triplet) = *triplet else { continue };
        let [a, b, c, d] = last_positions[usize::from(triplet)];
        let first = (end + 1).saturating_sub(WINDOW);
        (last_positions[usize::from(triplet)], five_copies_start) = ([end + 1, a, b, c], five_copies_start.max(d));
        if c.min(five_copies_start) > first {
            let mut counts = [0; 64];
            let mut pairs = 0;
            let mut exceeds = false;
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

/// Whether each base is in an interval of low complexity.
pub fn mask(letters: &[u8]) -> Vec<bool> {
    let triplets = triplets(letters);
    let mut masked = vec![false; letters.len()];
    let mut regions = Vec::<Range<usize>>::new();
    find_candidate_ends(&triplets, |end| match regions.last_mut() {
        Some(region) if region.end + WINDOW > end => region.end = end + 1,
        _ => regions.push((end + 1).saturating_sub(WINDOW)..end + 1),
    });
    regions.into_iter().for_each(|region| mask_exhaustively(&triplets[region.clone()], &mut masked[region.start..]));
    masked
}

/// Whether the first `WINDOW` bases are all masked. That depends only on the bases near them, so the test is quick.
pub fn masks_start(letters: &[u8]) -> bool {
    !mask(&letters[..letters.len().min(3 * WINDOW)]).iter().take(WINDOW).any(|masked| !masked)
}

/// Masks by scoring every interval, with no prefilter.
fn mask_exhaustively(triplets: &[Option<u8>], masked: &mut [bool]) {
    // For each interval that ends at the current triplet, indexed by its steps: its pairs, and the best score of any
    // interval inside it.
    let mut intervals = [(0, THRESHOLD); WINDOW];
    for (end, triplet) in triplets.iter().enumerate() {
        let before = intervals;
        let mut repeats = 0;
        let mut longest = None;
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

/// Whether any window of `WINDOW` triplets scores above the threshold, as it does with some 17 equal bases in a row.
pub fn is_biased(letters: &[u8]) -> bool {
    let triplets = triplets(letters);
    let mut counts = [0; 64];
    let mut pairs = 0;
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
        let mut cases = CaseGenerator::new(65);
        let mut total = 0;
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
            assert_eq!(mask(&letters), want, "trial {trial}");
        }
        assert!(total > 10_000);
    }
}
