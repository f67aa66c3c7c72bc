//! Letter codes. Both alphabets share them: A to Z are 0 to 25, and `*` is 26.

use std::fmt;

pub use swoop_simd::{CODES, PAD};

const LETTERS: &[u8; CODES] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ*?????";

/// The code of a letter in either case, or of `*`.
#[inline]
pub const fn code(letter: u8) -> u8 {
    if letter == b'*' { 26 } else { letter.to_ascii_uppercase() - b'A' }
}

#[inline]
pub fn letter(code: u8) -> char {
    LETTERS[usize::from(code) % CODES].into()
}

pub fn decode(residues: &[u8]) -> String {
    residues.iter().copied().map(letter).collect()
}

/// The bases that an IUPAC letter stands for, as bits from the lowest: A, C, G, T.
pub fn bases(residue: u8) -> u8 {
    let letter = if letter(residue) == 'U' { 'T' } else { letter(residue) };
    " ACMGRSVTWYHKDBN".find(letter).unwrap_or(0) as u8
}

pub fn complement(residue: u8) -> u8 {
    code(bio::alphabets::dna::complement(letter(residue) as u8))
}

pub fn reverse_complement(residues: &[u8]) -> Vec<u8> {
    let table: [u8; PAD as usize] = std::array::from_fn(|residue| complement(residue as u8));
    residues.iter().rev().map(|&residue| table[usize::from(residue)]).collect()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strand {
    Plus,
    Minus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Alphabet {
    Protein,
    Dna,
}

impl Alphabet {
    #[inline]
    pub fn contains(self, residue: u8) -> bool {
        const IUPAC: u32 = set_of(b"ACGTURYKMSWBDHVN");
        match self {
            Self::Protein => residue < PAD,
            Self::Dna => residue < PAD && IUPAC >> residue & 1 == 1,
        }
    }

    /// Rewrites residues as they are stored and compared: in DNA, U is T.
    pub fn normalize(self, residues: &mut [u8]) {
        if self == Self::Dna {
            for residue in residues {
                *residue = if *residue == code(b'U') { code(b'T') } else { *residue };
            }
        }
    }
}

impl fmt::Display for Alphabet {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Protein => "protein",
            Self::Dna => "dna",
        })
    }
}

const fn set_of(letters: &[u8]) -> u32 {
    match letters {
        [] => 0,
        [first, rest @ ..] => 1 << code(*first) | set_of(rest),
    }
}

/// Counts letters to tell DNA from protein.
#[derive(Clone, Copy, Debug, Default)]
pub struct Census {
    bases: u64,
    letters: u64,
}

impl Census {
    pub fn add(&mut self, residues: &[u8]) {
        let is_base = |residue: u8| b"ACGTUN".iter().fold(false, |is, &base| is | (residue == code(base)));
        for chunk in residues.chunks(255) {
            self.bases += u64::from(chunk.iter().fold(0, |count, &residue| count + u8::from(is_base(residue))));
        }
        self.letters += residues.len() as u64;
    }

    /// DNA if 90% of the letters are ACGTUN.
    pub fn alphabet(self) -> Alphabet {
        if self.bases * 10 >= self.letters * 9 { Alphabet::Dna } else { Alphabet::Protein }
    }
}
