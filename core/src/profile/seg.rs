//! SEG (Wootton and Federhen, 1993), with segmasker's defaults: the low-complexity mask that `ProfileBuilder` applies
//! to proteins.
//!
//! A window of low entropy triggers a region, which extends over the neighbouring windows of fairly low entropy, and is
//! then trimmed to its least probable range.

use std::ops::Range;
use std::sync::LazyLock;

use libm::{lgamma, log, log2};

use super::score_rows::acid;

const WINDOW: usize = 12;
/// The highest entropy, in bits, of a window that triggers a region.
const TRIGGER_ENTROPY: f64 = 2.2;
/// The highest entropy, in bits, of a window that extends a region.
const EXTENSION_ENTROPY: f64 = 2.5;
/// The most letters other than the twenty amino acids in a window that triggers or extends a region.
const MAX_UNKNOWN: usize = 2;
/// Trimming takes fewer than this many letters off a region.
const MAX_TRIM: usize = 50;

/// Whether each letter is in a region of low complexity.
pub fn mask(letters: &[u8]) -> Vec<bool> {
    let mut masked = vec![false; letters.len()];
    find_regions(letters).into_iter().for_each(|region| masked[region].fill(true));
    masked
}

fn find_regions(letters: &[u8]) -> Vec<Range<usize>> {
    let entropies = Vec::from_iter(letters.windows(WINDOW).map(|window| WindowComposition::of(window).entropy()));
    let extends = |entropy: &&f64| **entropy <= EXTENSION_ENTROPY;
    let mut found = Vec::new();
    let mut from = 0;
    while let Some(window) = (from..entropies.len()).find(|&window| entropies[window] <= TRIGGER_ENTROPY) {
        let first = window - entropies[from..window].iter().rev().take_while(extends).count();
        let last = window + entropies[window + 1..].iter().take_while(extends).count();
        let kept = trim(&letters[first..last + WINDOW]);
        let kept = first + kept.start..first + kept.end;
        if window + WINDOW <= kept.start {
            // The trigger window was trimmed off. Of the regions in the trimmed letters, segmasker keeps the last.
            found.extend(
                find_regions(&letters[first..kept.start]).pop().map(|inner| first + inner.start..first + inner.end),
            );
        }
        from = kept.end.min(last + 1);
        found.push(kept);
    }
    found
}

/// The least probable range of a region's letters. Ties go to the longest range, and then to the first.
fn trim(letters: &[u8]) -> Range<usize> {
    let mut best = (1.0, 0..letters.len());
    let mut prefix = WindowComposition::of(letters);
    for length in (letters.len().saturating_sub(MAX_TRIM).max(1) + 1..=letters.len()).rev() {
        let mut counts = prefix;
        for start in 0..=letters.len() - length {
            let log_probability = counts.log_probability(length);
            if log_probability < best.0 {
                best = (log_probability, start..start + length);
            }
            counts.add(letters[start], -1);
            letters.get(start + length).inspect(|&&letter| counts.add(letter, 1));
        }
        prefix.add(letters[length - 1], -1);
    }
    best.1
}

/// The count of each amino acid in some letters.
#[derive(Clone, Copy, Default)]
struct WindowComposition([u32; 20]);

impl WindowComposition {
    fn of(letters: &[u8]) -> Self {
        let mut counts = Self::default();
        letters.iter().for_each(|&letter| counts.add(letter, 1));
        counts
    }

    fn add(&mut self, letter: u8, by: i32) {
        if let Some(acid) = acid(letter) {
            self.0[acid] = self.0[acid].wrapping_add_signed(by);
        }
    }

    /// The entropy in bits, for at most `WINDOW` letters. It is infinite if too few of them are amino acids.
    fn entropy(&self) -> f64 {
        static TERMS: LazyLock<[f64; WINDOW + 1]> =
            LazyLock::new(|| std::array::from_fn(|count| count as f64 * log2(count.max(1) as f64)));
        let terms = &*TERMS;
        let total = self.0.iter().sum::<u32>() as usize;
        match total + MAX_UNKNOWN < WINDOW {
            true => f64::INFINITY,
            false => (terms[total] - self.0.iter().map(|&count| terms[count as usize]).sum::<f64>()) / total as f64,
        }
    }

    /// The log of the probability that `length` random letters have these counts, whichever amino acid has each count.
    fn log_probability(&self, length: usize) -> f64 {
        let mut counts = self.0;
        counts.sort_unstable();
        let assignments =
            counts.chunk_by(u32::eq).fold(log_factorial(20), |sum, equal| sum - log_factorial(equal.len()));
        let orders = counts.iter().fold(log_factorial(length), |sum, &count| sum - log_factorial(count as usize));
        assignments + orders - length as f64 * log(20.0)
    }
}

fn log_factorial(number: usize) -> f64 {
    static SMALL: LazyLock<[f64; 256]> = LazyLock::new(|| std::array::from_fn(|number| lgamma(number as f64 + 1.0)));
    SMALL.get(number).copied().unwrap_or_else(|| lgamma(number as f64 + 1.0))
}
