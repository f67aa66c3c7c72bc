//! Patterns whose ambiguity codes stand for several letters.

use crate::sequence::{Alphabet, CODES, bases, code};

/// Checking what follows the first 64 letters takes time for each of them.
pub const MAX_LENGTH: usize = 10_000;

/// The codes that a pattern's letter matches, as bits. An ambiguous subject letter matches only if all its readings do.
pub fn matching_codes(residue: u8, alphabet: Alphabet) -> u32 {
    let bits = |letters: &[u8]| letters.iter().fold(1 << residue, |bits, &letter| bits | 1 << code(letter));
    match (alphabet, residue + b'A') {
        (Alphabet::Dna, _) => bits(&Vec::from_iter(
            b"ACGTRYKMSWBDHVN".iter().copied().filter(|&other| bases(code(other)) & !bases(residue) == 0),
        )),
        (_, b'X') => (1 << code(b'*')) - 1,
        (_, b'B') => bits(b"DN"),
        (_, b'Z') => bits(b"EQ"),
        (_, b'J') => bits(b"IL"),
        _ => 1 << residue,
    }
}

pub fn is_ambiguous(pattern: &[u8], alphabet: Alphabet) -> bool {
    let plain = [code(b'A'), code(b'C'), code(b'G'), code(b'T')];
    let is_code = |residue: &u8| {
        if alphabet == Alphabet::Dna { !plain.contains(residue) } else { b"BJXZ".contains(&(residue + b'A')) }
    };
    pattern.iter().any(is_code)
}

/// Finds a pattern's first letters by Baeza-Yates and Gonnet's shift-and, and checks the rest one by one.
pub struct DegeneratePattern {
    code_sets: Vec<u32>,
    /// By code, the first positions that it matches.
    position_masks: [u64; CODES],
}

impl DegeneratePattern {
    pub fn new(pattern: &[u8], alphabet: Alphabet) -> Self {
        let code_sets = Vec::from_iter(pattern.iter().map(|&residue| matching_codes(residue, alphabet)));
        let positions =
            |code: usize| code_sets.iter().take(64).rfold(0, |bits, set| bits << 1 | u64::from(set >> code & 1));
        Self { position_masks: std::array::from_fn(positions), code_sets }
    }

    pub fn len(&self) -> usize {
        self.code_sets.len()
    }

    /// Gives each start to `found`, until that returns false.
    pub fn scan(&self, text: &[u8], mut on_match: impl FnMut(usize) -> bool) {
        let (head, mut state) = (self.len().min(64), 0_u64);
        for (end, &letter) in text.iter().enumerate().take((text.len() + head).saturating_sub(self.len())) {
            state = (state << 1 | 1) & self.position_masks[usize::from(letter) % CODES];
            let rest_matches =
                || self.code_sets[head..].iter().zip(&text[end + 1..]).all(|(set, letter)| set >> letter & 1 == 1);
            if state >> (head - 1) & 1 == 1 && rest_matches() && !on_match(end + 1 - head) {
                return;
            }
        }
    }
}
