//! SEG (Wootton and Federhen, 1993), with segmasker's defaults.
//!
//! A window of low entropy starts a stretch, which grows over the neighbouring windows of fairly low entropy, and
//! is then trimmed to its least likely part.

use std::ops::Range;
use std::sync::LazyLock;

use libm::{lgamma, log, log2};

use super::score_rows::acid;

const WINDOW: usize = 12;
/// In bits.
const TRIGGER_ENTROPY: f64 = 2.2;
const EXTENSION_ENTROPY: f64 = 2.5;
/// A window with more letters that are no amino acid has no entropy.
const MAX_UNKNOWN: usize = 2;
const MAX_TRIM: usize = 50;

pub fn mask(letters: &[u8]) -> Vec<bool> {
    let mut masked = vec![false; letters.len()];
    find_regions(letters).into_iter().for_each(|region| masked[region].fill(true));
    masked
}

fn find_regions(letters: &[u8]) -> Vec<Range<usize>> {
    let entropies = Vec::from_iter(letters.windows(WINDOW).map(|window| WindowComposition::of(window).entropy()));
    let extends = |entropy: &&f64| **entropy <= EXTENSION_ENTROPY;
    let (mut found, mut from) = (Vec::new(), 0);
    while let Some(window) = (from..entropies.len()).find(|&window| entropies[window] <= TRIGGER_ENTROPY) {
        let first = window - entropies[from..window].iter().rev().take_while(extends).count();
        let last = window + entropies[window + 1..].iter().take_while(extends).count();
        let kept = trim(&letters[first..last + WINDOW]);
        let kept = first + kept.start..first + kept.end;
        if window + WINDOW <= kept.start {
            // The window itself was trimmed off. Of the stretches in that part, segmasker keeps the last.
            found.extend(
                find_regions(&letters[first..kept.start]).pop().map(|part| first + part.start..first + part.end),
            );
        }
        from = kept.end.min(last + 1);
        found.push(kept);
    }
    found
}

/// Of equally unlikely parts, the longest and then the first.
fn trim(letters: &[u8]) -> Range<usize> {
    let (mut best, mut prefix) = ((1.0, 0..letters.len()), WindowComposition::of(letters));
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

    /// Of a window.
    fn entropy(&self) -> f64 {
        static TERMS: LazyLock<[f64; WINDOW + 1]> =
            LazyLock::new(|| std::array::from_fn(|count| count as f64 * log2(count.max(1) as f64)));
        let (terms, total) = (&*TERMS, self.0.iter().sum::<u32>() as usize);
        match total + MAX_UNKNOWN < WINDOW {
            true => f64::INFINITY,
            false => (terms[total] - self.0.iter().map(|&count| terms[count as usize]).sum::<f64>()) / total as f64,
        }
    }

    /// That random letters have these counts, for any assignment of letters to them.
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
