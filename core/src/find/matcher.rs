//! The string matching behind `find`: all occurrences, overlapping ones too. Without ambiguity codes it takes linear
//! time, however repetitive the patterns. A *needle* is a pattern on one strand.

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use memchr::memmem;

use super::degenerate::{DegeneratePattern, is_ambiguous};
use crate::error::{Error, Result};
use crate::sequence::Alphabet;

/// The longest needle that goes into an automaton, which takes some 50 bytes a letter. A longer needle is scanned for
/// alone.
const LONGEST_IN_AUTOMATON: usize = 64 << 10;
/// Up to this many scans with `memmem` are faster than one with an automaton.
const MAX_MEMMEM_NEEDLES: usize = 4;

/// Finds one or more needles in one scan of the text. A needle's number is its index in the list given to
/// [`Self::for_needles`].
pub enum PatternMatcher<'a> {
    /// Many needles in an Aho-Corasick automaton, and the number of each.
    Automaton(AhoCorasick, Vec<usize>),
    /// One needle with ambiguity codes, and its number.
    Degenerate(Box<DegeneratePattern>, usize),
    /// One literal needle.
    Memmem { number: usize, finder: Box<memmem::Finder<'a>>, period: usize },
}

impl<'a> PatternMatcher<'a> {
    /// The matchers that together find all the needles. If `iupac_alphabet` is given, its ambiguity codes match the
    /// letters that they stand for.
    pub fn for_needles(needles: &'a [Vec<u8>], iupac_alphabet: Option<Alphabet>) -> Result<Vec<Self>> {
        let degenerate = |number: usize| {
            let alphabet = iupac_alphabet.filter(|&alphabet| is_ambiguous(&needles[number], alphabet))?;
            Some(Self::Degenerate(DegeneratePattern::new(&needles[number], alphabet).into(), number))
        };
        let mut matchers = Vec::new();
        let literal = Vec::from_iter(
            (0..needles.len()).filter(|&number| degenerate(number).map(|matcher| matchers.push(matcher)).is_none()),
        );
        let alone =
            |&number: &usize| needles.len() <= MAX_MEMMEM_NEEDLES || needles[number].len() > LONGEST_IN_AUTOMATON;
        let (single, together): (Vec<usize>, Vec<usize>) = literal.into_iter().partition(alone);
        let memmem_matcher = |number: usize| Self::Memmem {
            number,
            finder: Box::new(memmem::Finder::new(&needles[number])),
            period: period(&needles[number]),
        };
        matchers.extend(single.into_iter().map(memmem_matcher));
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

    /// The lengths of the shortest and the longest needle.
    pub fn length_bounds(&self) -> (usize, usize) {
        match self {
            Self::Automaton(automaton, _) => (automaton.min_pattern_len(), automaton.max_pattern_len()),
            Self::Degenerate(pattern, _) => (pattern.len(), pattern.len()),
            Self::Memmem { finder, .. } => (finder.needle().len(), finder.needle().len()),
        }
    }

    /// Calls `on_match` with the needle's number and the start of each occurrence, until it returns false.
    pub fn scan(&self, text: &[u8], on_match: &mut dyn FnMut(usize, usize) -> bool) {
        match *self {
            Self::Automaton(ref automaton, ref numbers) => {
                automaton
                    .find_overlapping_iter(text)
                    .all(|hit| on_match(numbers[hit.pattern().as_usize()], hit.start()));
            }
            Self::Degenerate(ref pattern, number) => pattern.scan(text, |at| on_match(number, at)),
            Self::Memmem { number, ref finder, period } => {
                let length = finder.needle().len();
                let mut next = finder.find(text);
                while let Some(at) = next.filter(|&at| on_match(number, at)) {
                    // To check for an occurrence one period later, only its last `period` letters need comparing. If
                    // there is none, the next starts at least half a needle later (Fine and Wilf), so no letter is read
                    // often.
                    let from = at + period.max(length - period);
                    next = match text[at + length..].starts_with(&finder.needle()[length - period..]) {
                        true => Some(at + period),
                        false => finder.find(&text[from..]).map(|offset| from + offset),
                    };
                }
            }
        }
    }
}

/// The smallest shift under which a needle agrees with itself: its length less that of its longest border, which is a
/// proper prefix that is also a suffix.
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
