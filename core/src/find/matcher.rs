//! Overlapping occurrences in linear time, however repetitive the patterns.

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use memchr::memmem;

use super::degenerate::{DegeneratePattern, is_ambiguous};
use crate::error::{Error, Result};
use crate::sequence::Alphabet;

/// An automaton takes some 50 bytes a letter, so longer needles get a scan of their own.
const LONGEST_IN_AUTOMATON: usize = 64 << 10;
/// Up to this many scans with `memmem` are faster than one with an automaton.
const MAX_MEMMEM_NEEDLES: usize = 4;

pub enum PatternMatcher<'a> {
    /// With the number of each of its needles.
    Automaton(AhoCorasick, Vec<usize>),
    Degenerate(Box<DegeneratePattern>, usize),
    Memmem {
        number: usize,
        finder: Box<memmem::Finder<'a>>,
        period: usize,
    },
}

impl<'a> PatternMatcher<'a> {
    /// With an alphabet, its ambiguity codes match what they stand for.
    pub fn for_needles(needles: &'a [Vec<u8>], iupac_alphabet: Option<Alphabet>) -> Result<Vec<Self>> {
        let degenerate = |number: usize| {
            let alphabet = iupac_alphabet.filter(|&alphabet| is_ambiguous(&needles[number], alphabet))?;
            Some(Self::Degenerate(DegeneratePattern::new(&needles[number], alphabet).into(), number))
        };
        let mut matchers = Vec::new();
        let plain = Vec::from_iter(
            (0..needles.len()).filter(|&number| degenerate(number).map(|own| matchers.push(own)).is_none()),
        );
        let alone =
            |&number: &usize| needles.len() <= MAX_MEMMEM_NEEDLES || needles[number].len() > LONGEST_IN_AUTOMATON;
        let (single, together): (Vec<usize>, Vec<usize>) = plain.into_iter().partition(alone);
        let one = |number: usize| Self::Memmem {
            number,
            finder: Box::new(memmem::Finder::new(&needles[number])),
            period: period(&needles[number]),
        };
        matchers.extend(single.into_iter().map(one));
        if !together.is_empty() {
            // Building a DFA takes quadratic time for repetitive needles, so only a small one is worth it.
            let chosen = together.iter().map(|&number| &needles[number]);
            let kind = if chosen.clone().map(Vec::len).sum::<usize>() <= 4096 {
                AhoCorasickKind::DFA
            } else {
                AhoCorasickKind::ContiguousNFA
            };
            let automaton = AhoCorasick::builder().kind(Some(kind)).build(chosen).map_err(Error::limit)?;
            matchers.push(Self::Automaton(automaton, together));
        }
        Ok(matchers)
    }

    /// Of its shortest and its longest needle.
    pub fn length_bounds(&self) -> (usize, usize) {
        match self {
            Self::Automaton(automaton, _) => (automaton.min_pattern_len(), automaton.max_pattern_len()),
            Self::Degenerate(pattern, _) => (pattern.len(), pattern.len()),
            Self::Memmem { finder, .. } => (finder.needle().len(), finder.needle().len()),
        }
    }

    /// Gives each occurrence's needle and start to `found`, until that returns false.
    pub fn scan(&self, text: &[u8], on_match: &mut dyn FnMut(usize, usize) -> bool) {
        match *self {
            Self::Automaton(ref automaton, ref numbers) => {
                automaton
                    .find_overlapping_iter(text)
                    .all(|hit| on_match(numbers[hit.pattern().as_usize()], hit.start()));
            }
            Self::Degenerate(ref pattern, number) => pattern.scan(text, |at| on_match(number, at)),
            Self::Memmem { number, ref finder, period } => {
                let (length, mut next) = (finder.needle().len(), finder.find(text));
                while let Some(at) = next.filter(|&at| on_match(number, at)) {
                    // An occurrence one period on needs only its last period checked. If there is none,
                    // the next starts at least half a needle on (Fine and Wilf), so no letter is read often.
                    let from = at + period.max(length - period);
                    next = match text[at + length..].starts_with(&finder.needle()[length - period..]) {
                        true => Some(at + period),
                        false => finder.find(&text[from..]).map(|further| from + further),
                    };
                }
            }
        }
    }
}

/// The smallest shift under which a needle agrees with itself, from its longest border.
fn period(needle: &[u8]) -> usize {
    let mut borders = vec![0_u32; needle.len()];
    for end in 1..needle.len() {
        let mut border = borders[end - 1] as usize;
        while border > 0 && needle[border] != needle[end] {
            border = borders[border - 1] as usize;
        }
        borders[end] = (border + usize::from(needle[border] == needle[end])) as u32;
    }
    needle.len() - borders[needle.len() - 1] as usize
}
