//! The letter codes in which parsers, databases and kernels hold residues, and the guess at an input's alphabet.
//! Proteins and DNA share the codes: A to Z are 0 to 25, and `*` is 26.

use std::fmt;

pub use swoop_simd::{CODES, PAD};

const LETTERS: &[u8; CODES] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ*?????";

/// The code of a letter in either case, or of `*`.
#[inline]
pub const fn code(letter: u8) -> u8 {
    if letter == b'*' { 26 } else { letter.to_ascii_uppercase() - b'A' }
}

/// The capital letter or `*` that has this code, or `?` if there is none.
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

/// The complement of each letter code, by IUPAC's rules. A letter that is not an IUPAC code maps to itself.
pub static COMPLEMENTS: [u8; PAD as usize] = {
    let (mut complements, mut residue) = (*b"TVGHEFCDIJMLKNOPQYSAUBWXRZ*", 0);
    while residue < complements.len() {
        complements[residue] = code(complements[residue]);
        residue += 1;
    }
    complements
};

pub fn complement(residue: u8) -> u8 {
    COMPLEMENTS[usize::from(residue)]
}

pub fn reverse_complement(residues: &[u8]) -> Vec<u8> {
    residues.iter().rev().map(|&residue| COMPLEMENTS[usize::from(residue)]).collect()
}

/// A strand of DNA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Strand {
    /// The sequence as it is given.
    Plus,
    /// Its reverse complement.
    Minus,
}

/// The kind of letters that a sequence has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Alphabet {
    /// Amino acids: any letter, and `*` for a stop.
    #[cfg_attr(feature = "clap", value(help = None))]
    Protein,
    /// Bases, with IUPAC's ambiguity codes. U is read as T, and X as N.
    #[cfg_attr(feature = "clap", value(help = None))]
    Dna,
}

#[doc(hidden)]
impl Alphabet {
    #[inline]
    pub fn contains(self, residue: u8) -> bool {
        const IUPAC: u32 = letter_mask(b"ACGTURYKMSWBDHVNX");
        match self {
            Self::Protein => residue < PAD,
            Self::Dna => residue < PAD && IUPAC >> residue & 1 == 1,
        }
    }

    /// Rewrites residues as they are stored and compared: in DNA, U is T and X is N.
    pub fn normalize(self, residues: &mut [u8]) {
        if self == Self::Dna {
            for residue in residues {
                *residue = if *residue == code(b'U') {
                    code(b'T')
                } else if *residue == code(b'X') {
                    code(b'N')
                } else {
                    *residue
                };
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

/// A set of letters, with one bit for each letter code.
const fn letter_mask(letters: &[u8]) -> u32 {
    match letters {
        [] => 0,
        [first, rest @ ..] => 1 << code(*first) | letter_mask(rest),
    }
}

/// Counts letters to tell DNA from protein.
#[derive(Clone, Copy, Debug, Default)]
pub struct AlphabetDetector {
    /// The counts of ACGTU, of N, of X, of IUPAC codes, and of all letters. IUPAC codes are counted only until a
    /// sequence has any other letter.
    counts: [u64; 5],
    /// The counts of A, C, G and T, which stop when the count of IUPAC codes does.
    acgt_counts: [u64; 4],
}

impl AlphabetDetector {
    pub fn add(&mut self, residues: &[u8]) {
        fn count<const N: usize>(residues: &[u8], letters: &[u8; N]) -> u64 {
            let is_counted = |residue: u8| letters.iter().fold(false, |any, &letter| any | (residue == code(letter)));
            residues
                .chunks(255)
                .map(|chunk| u64::from(chunk.iter().fold(0, |count, &residue| count + u8::from(is_counted(residue)))))
                .sum()
        }
        let [bases, unknown, masked, iupac, letters] = &mut self.counts;
        // A single letter that is not an IUPAC code rules out degenerate DNA, which is all that these counts are for.
        if *iupac == *letters && residues.iter().all(|&residue| Alphabet::Dna.contains(residue)) {
            *iupac += residues.len() as u64;
            self.acgt_counts.iter_mut().zip(b"ACGT").for_each(|(sum, &base)| *sum += count(residues, &[base]));
        }
        (*bases, *unknown) = (*bases + count(residues, b"ACGTU"), *unknown + count(residues, b"N"));
        (*masked, *letters) = (*masked + count(residues, b"X"), *letters + residues.len() as u64);
    }

    /// Whether 90% of the letters are ACGTUN, not counting X.
    pub fn is_mostly_dna(self) -> bool {
        let [bases, unknown, masked, _, letters] = self.counts;
        (bases + unknown) * 10 >= (letters - masked) * 9 && (masked == 0 || bases > 0)
    }

    /// Whether all letters are IUPAC codes, and most of those other than N and X are ACGT, as in a degenerate primer. A
    /// primer has at least three of the four bases. With fewer, the sequence is a peptide rich in cysteine or glycine.
    fn is_degenerate_dna(self) -> bool {
        let [_, unknown, masked, iupac, letters] = self.counts;
        iupac == letters
            && 2 * self.acgt_counts.iter().sum::<u64>() > letters - unknown - masked
            && self.acgt_counts.iter().filter(|&&count| count > 0).count() >= 3
    }

    pub fn guess_alphabet(self) -> Alphabet {
        if self.is_mostly_dna() || self.is_degenerate_dna() { Alphabet::Dna } else { Alphabet::Protein }
    }

    /// The warning to give if the guess is DNA, but peptides could have these letters too.
    pub fn guess_warning(self) -> Option<&'static str> {
        let warning = "taken for DNA with many ambiguity codes; for proteins, say --alphabet protein";
        (self.is_degenerate_dna() && !self.is_mostly_dna()).then_some(warning)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn complements_are_those_of_the_bio_crate() {
        for residue in 0..PAD {
            assert_eq!(letter(complement(residue)) as u8, bio::alphabets::dna::complement(letter(residue) as u8));
        }
    }
}
