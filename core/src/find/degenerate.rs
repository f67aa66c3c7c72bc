//! Matching for `find --iupac`, where an ambiguity code in a pattern stands for several letters.

use crate::sequence::{Alphabet, CODES, bases, code};

/// The longest pattern with ambiguity codes. Letters past the first 64 are compared one by one, so the time for each
/// position of the text can grow with the pattern's length.
pub const MAX_LENGTH: usize = 10_000;

/// The subject letters that a pattern's letter matches, with a bit for each code. An ambiguous subject letter matches
/// only if every letter that it stands for does.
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

/// Whether a pattern has any ambiguity code.
pub fn is_ambiguous(pattern: &[u8], alphabet: Alphabet) -> bool {
    let plain = [code(b'A'), code(b'C'), code(b'G'), code(b'T')];
    let is_code = |residue: &u8| {
        if alphabet == Alphabet::Dna { !plain.contains(residue) } else { b"BJXZ".contains(&(residue + b'A')) }
    };
    pattern.iter().any(is_code)
}

/// A pattern with ambiguity codes. Its first 64 letters are found by Baeza-Yates and Gonnet's shift-and, and the rest
/// are then compared one by one.
pub struct DegeneratePattern {
    /// The [`matching_codes`] of each position.
    code_sets: Vec<u32>,
    /// For each subject code, a bit for each of the first 64 positions that it matches.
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

    /// Calls `on_match` with the start of each occurrence, until it returns false.
    pub fn scan(&self, text: &[u8], mut on_match: impl FnMut(usize) -> bool) {
        let head = self.len().min(64);
        let mut state = 0_u64;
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
