//! Seeded random inputs for the property and fuzz tests: scoring schemes, sequences, homologs and corrupted files.

pub mod engine_suite;

use swoop_simd::{LETTERS, QueryProfile};

use crate::scoring::{GapCosts, ScoreMatrix, ScoringScheme};
use crate::sequence::{Alphabet, code, letter};

/// The codes of some letters.
pub fn encode(text: &str) -> Vec<u8> {
    text.bytes().map(code).collect()
}

pub fn scheme(matrix: &str, open: i32, extend: i32) -> ScoringScheme {
    ScoringScheme { matrix: ScoreMatrix::named(matrix).unwrap(), gaps: GapCosts { open, extend } }
}

/// Generates test cases, the same ones for the same seed.
pub struct CaseGenerator {
    pub rng: fastrand::Rng,
    /// The codes that sequences are drawn from. Repeats make a letter more frequent.
    pub letters: Vec<u8>,
}

impl CaseGenerator {
    /// `SWOOP_TEST_SEED` moves every test to other cases.
    pub fn new(seed: u64) -> Self {
        let shift: u64 = std::env::var("SWOOP_TEST_SEED").map_or(0, |text| text.parse().unwrap());
        let letters = encode(&("AAACDDEEEFFGGGHIIKKLLLLMNNPPQQRRSSSTTVVVWY".repeat(5) + "BJOUXZ*"));
        Self { rng: fastrand::Rng::with_seed(seed + 1000 * shift), letters }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// Usual schemes half of the time; otherwise free, cheap and huge gaps, and extreme and asymmetric scores.
    pub fn scheme(&mut self) -> ScoringScheme {
        if self.rng.bool() {
            let (matrix, open, extend) =
                self.pick(&[("BLOSUM62", 11, 1), ("BLOSUM45", 14, 2), ("PAM30", 9, 1), ("PAM250", 14, 2)]);
            return scheme(matrix, open, extend);
        }
        let matrix = match self.rng.u8(..3) {
            0 => ScoreMatrix::named("BLOSUM62"),
            1 => ScoreMatrix::uniform(
                self.pick(&[0, 1, 2, 5, 21, 22, 63, 64, 127]),
                self.pick(&[0, -1, -3, -60, -127]),
                Alphabet::Protein,
            ),
            _ => {
                let (low, high) = self.pick(&[(-9, 4), (-30, 12), (-127, 127), (1, 3)]);
                let mut text: String = (0..27).map(|residue| format!(" {}", letter(residue))).collect();
                for residue in 0..27 {
                    text += &format!("\n{}", letter(residue));
                    text.extend((0..27).map(|_| format!(" {}", self.rng.i32(low..=high))));
                }
                ScoreMatrix::parse(&text, Alphabet::Protein)
            }
        };
        let open = self.pick(&[0, 0, 1, 3, 11, 40, 126, 127, 128, 300, 2048, 40_000, 1_000_000]);
        let extend = self.pick(&[0, 1, 1, 1, 2, 7, 31, 32, 127, 128, 40_000]);
        ScoringScheme { matrix: matrix.unwrap(), gaps: GapCosts { open, extend } }
    }

    /// The matrix's rows half of the time, and otherwise [`Self::perturbed_profile`].
    pub fn profile(&mut self, scheme: &ScoringScheme, query: &[u8]) -> QueryProfile {
        if self.rng.bool() { scheme.matrix.query_profile(query) } else { self.perturbed_profile(scheme, query) }
    }

    /// A profile that no matrix gives. Each row is shifted as a whole, or has noise added to each score, at most so
    /// much that nothing of the matrix is left.
    pub fn perturbed_profile(&mut self, scheme: &ScoringScheme, query: &[u8]) -> QueryProfile {
        let (shift, noise) = self.pick(&[(1, 0), (2, 0), (9, 0), (0, 1), (0, 2), (0, 2), (3, 7), (0, 255)]);
        let row = |&a: &u8| -> [i8; LETTERS] {
            let shift = self.rng.i32(-shift..=shift);
            let mut score = |b: usize| scheme.matrix.score(a, b as u8) + shift + self.rng.i32(-noise..=noise);
            std::array::from_fn(|b| score(b).clamp(-127, 127) as i8)
        };
        QueryProfile::from_rows(query.iter().map(row)).unwrap()
    }

    /// The number of trials in a fuzz test. `SWOOP_FUZZ` multiplies it.
    pub fn fuzz_trials() -> usize {
        3000 * std::env::var("SWOOP_FUZZ").map_or(1, |text| text.parse().unwrap())
    }

    /// A copy with a few bytes changed, cut, repeated, or replaced by bytes that are special to a parser.
    pub fn corrupt(&mut self, bytes: &[u8]) -> Vec<u8> {
        let tokens: [&[u8]; 16] = [
            b">",
            b"@",
            b"+",
            b"\n",
            b"\r",
            b" ",
            b"*",
            b";",
            b"#",
            b"-",
            b"\0",
            b"\xff\xfe",
            b"\xef\xbb\xbf",
            b"\xc2",
            b"\xff\xff\xff\xff",
            b"999",
        ];
        let mut bytes = bytes.to_vec();
        for _ in 0..self.rng.usize(1..5) {
            let start = self.rng.usize(..=bytes.len());
            let end = bytes.len().min(start + self.pick(&[0, 1, 1, 4, 40, 9999]));
            let replacement = match self.rng.u8(..4) {
                0 => self.pick(&tokens).to_vec(),
                1 => bytes[start..end].repeat(self.pick(&[0, 2])),
                _ => (start..end.min(start + 8)).map(|_| self.rng.u8(..)).collect(),
            };
            bytes.splice(start..end, replacement);
        }
        bytes
    }

    /// Random letters, now and then in runs of low complexity.
    pub fn sequence(&mut self, length: usize) -> Vec<u8> {
        let mut residues = Vec::new();
        while residues.len() < length {
            let (unit, copies) =
                if self.rng.u8(..12) == 0 { (self.rng.usize(1..4), self.rng.usize(3..15)) } else { (20, 1) };
            let unit: Vec<u8> = (0..unit).map(|_| self.letters[self.rng.usize(..self.letters.len())]).collect();
            residues.extend(unit.repeat(copies));
        }
        residues.truncate(length);
        residues
    }

    /// A copy with substitutions, short and long gaps, and gaps next to gaps.
    pub fn homolog(&mut self, source: &[u8]) -> Vec<u8> {
        let rate = self.pick(&[0.0, 0.02, 0.1, 0.3, 0.6]);
        let mut residues = Vec::new();
        let mut at = 0;
        while at < source.len() {
            let longest = self.pick(&[1, 3, 9, 70]);
            let roll = self.rng.f64();
            let gap = self.rng.usize(1..=longest);
            if roll < rate / 8.0 {
                at += if roll < rate / 12.0 { gap } else { 0 };
                residues.extend(self.sequence(if roll > rate / 24.0 { gap } else { 0 }));
            } else {
                residues.push(if roll < rate { self.sequence(1)[0] } else { source[at] });
                at += 1;
            }
        }
        residues
    }

    /// Near copies: with few substitutions, with ends that are cut or added, and now and then with a gap.
    pub fn family(&mut self, source: &[u8], count: usize) -> Vec<Vec<u8>> {
        let copy = |_| {
            let rate = self.pick(&[0.0, 0.01, 0.03, 0.1, 0.25]);
            let mut residues = source.to_vec();
            for residue in &mut residues {
                if self.rng.f64() < rate {
                    *residue = self.letters[self.rng.usize(..self.letters.len())];
                }
            }
            let (at, length) = (self.rng.usize(..source.len()), self.rng.usize(1..20));
            match self.rng.u8(..10) {
                0 => drop(residues.drain(..at / 2)),
                1 => residues.truncate(source.len() - at / 2),
                2 => drop(residues.splice(..0, self.sequence(length))),
                3 => residues.extend(self.sequence(length)),
                4 => drop(residues.splice(at..at, self.sequence(length))),
                _ => {}
            }
            residues
        };
        (0..count).map(copy).collect()
    }

    /// The shuffled sequences of `count` families. Many have one member, and some descend from a part of the query.
    pub fn families(&mut self, query: &[u8], count: usize, longest: usize) -> Vec<Vec<u8>> {
        let mut sequences = Vec::new();
        for _ in 0..count {
            let length = self.rng.usize(1..=longest);
            let size = self.pick(&[1, 1, 2, 3, 7]);
            let source = if self.rng.u8(..4) == 0 { self.subject(query, length) } else { self.sequence(length) };
            sequences.extend(self.family(&source, size));
        }
        self.rng.shuffle(&mut sequences);
        sequences
    }

    /// A sequence of this length, which half of the time holds a homolog of some part of the query.
    pub fn subject(&mut self, query: &[u8], length: usize) -> Vec<u8> {
        let mut residues = self.sequence(length);
        if self.rng.bool() {
            let start = if self.rng.bool() { 0 } else { self.rng.usize(..query.len()) };
            let end = if self.rng.bool() { query.len() } else { self.rng.usize(start..=query.len()) };
            let mut planted = self.homolog(&query[start..end]);
            planted.truncate(length);
            let free = length - planted.len();
            let anywhere = self.rng.usize(..=free);
            let at = self.pick(&[0, free, anywhere]);
            residues[at..at + planted.len()].copy_from_slice(&planted);
        }
        residues
    }
}
